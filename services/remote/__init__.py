"""Access to an instance over its SSH connection: terminals, files and the desktop.

It may import `plans` and the layers below it.
"""
