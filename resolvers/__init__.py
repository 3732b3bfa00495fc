"""Root fields. Each converts its arguments, calls one service and returns the result.

It may import `schema`, `services` and `models`.
"""
