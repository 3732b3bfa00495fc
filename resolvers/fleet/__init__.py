"""Root fields for instances, their configs and SSH.

It may import `schema`, `services` and `models`.
"""
