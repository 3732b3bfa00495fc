"""The HTTP proxy through which a confined instance reaches other hosts.

It may import `registry` and the layers below it.
"""
