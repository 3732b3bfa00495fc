"""The ASGI app and its routes."""
