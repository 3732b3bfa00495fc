"""Database access: connections, transactions, migrations, leases, paging and encryption.

It may import `common` and `models`.
"""
