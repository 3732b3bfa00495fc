"""Types for the events of sessions and workspaces.

It may import the rest of `schema`, `services` and `models`.
"""
