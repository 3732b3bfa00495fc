"""What Roost knows of OpenClaw as a program: its package, config, plugins and log format.

It may import the other adapters, `events` and the layers below it.
"""
