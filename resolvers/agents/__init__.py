"""Root fields for agents and roles.

It may import `schema`, `services` and `models`.
"""
