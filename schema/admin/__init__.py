"""Types for the server, its settings and the audit log.

It may import the rest of `schema`, `services` and `models`.
"""
