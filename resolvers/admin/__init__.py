"""Root fields for the server, its settings and the audit log.

It may import `schema`, `services` and `models`.
"""
