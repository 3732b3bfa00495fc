"""Counts what agents use of their models, enforces quotas, and tracks providers' status.

It may import `access` and the layers below it.
"""
