"""The config of instances: rendering it, validating it, keeping revisions and rolling back.

It may import the rest of `fleet`, `access` and the layers below it.
"""
