"""Types for integrations and push notifications.

It may import the rest of `schema`, `services` and `models`.
"""
