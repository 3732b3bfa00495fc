"""A client for OpenClaw's gateway protocol.

It may import the other adapters, `events` and the layers below it.
"""
