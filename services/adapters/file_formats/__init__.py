"""Finds what a file is and renders it for a model. It runs as a process of its own."""
