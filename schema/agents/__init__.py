"""Types for agents and roles.

It may import the rest of `schema`, `services` and `models`.
"""
