"""Reaching into an instance over its SSH connection: terminals, files and the desktop."""
