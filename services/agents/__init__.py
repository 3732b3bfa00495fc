"""Agents on an instance, and the roles that they work in.

It may import `fleet`, `usage` and the layers below them.
"""
