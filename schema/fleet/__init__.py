"""Types for instances, their configs and SSH.

It may import the rest of `schema`, `services` and `models`.
"""
