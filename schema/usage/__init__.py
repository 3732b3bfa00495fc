"""Types for model calls, usage reports, prices and quotas.

It may import the rest of `schema`, `services` and `models`.
"""
