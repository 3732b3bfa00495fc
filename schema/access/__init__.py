"""Types for users, workspaces and signing in.

It may import the rest of `schema`, `services` and `models`.
"""
