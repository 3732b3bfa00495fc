"""The local backend, which runs instances as processes on the server's own machine.

It may import the other adapters, `events` and the layers below it.
"""
