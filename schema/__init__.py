"""GraphQL types and inputs, grouped by domain. Entities are resolved from their rows.

It may import `services` and `models`.
"""
