"""Detects a file's type and converts it to a rendition, the form that a model is given.

Uploads are examined in a separate process. It may import the other adapters, `events` and the
layers below it.
"""
