"""Code that all resolvers share: arguments, validation, limits and error codes.

It may import `schema` and the layers below it.
"""
