"""Copies all data to a file and back, in one format for both databases.

It may import the rest of `admin` and the layers below it.
"""
