"""Copying all data to a file and back, in one format for both databases."""
