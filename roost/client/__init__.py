"""The commands that call the API.

It may import any layer below `roost`, but loads no server code, so that commands start fast.
"""
