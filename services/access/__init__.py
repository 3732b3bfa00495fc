"""Authentication and authorization: users, tokens, workspaces and the access rules.

It may import `adapters` and the layers below it.
"""
