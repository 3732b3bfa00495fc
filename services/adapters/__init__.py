"""Clients for what is outside Roost: runtimes, SSH, OpenClaw, HTTP, npm and file formats.

It may import `events` and the layers below it.
"""
