"""Root fields for sessions, turns, messages and files.

It may import `schema`, `services` and `models`.
"""
