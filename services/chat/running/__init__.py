"""Runs turns and child runs against an instance's gateway, on the replica that owns it.

Only `workers` may import it. It may import the rest of `chat`, `agents` and the layers below.
"""
