"""Instances: their desired state, config, credentials and SSH, and the reconciler.

It may import `access` and the layers below it.
"""
