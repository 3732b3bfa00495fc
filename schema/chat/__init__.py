"""Types for sessions, turns, messages and files.

It may import the rest of `schema`, `services` and `models`.
"""
