"""The checks of `roost doctor`. All are read-only, so they can run beside a server.

It may import the rest of `admin` and the layers below it.
"""
