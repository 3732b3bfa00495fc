"""Root fields for sign-in, users, accounts and workspaces.

It may import `schema`, `services` and `models`.
"""
