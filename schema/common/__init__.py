"""What all domains share: the context, scalars, connections and helpers for fields.

It may import the rest of `schema`, `services` and `models`.
"""
