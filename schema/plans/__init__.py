"""Types for projects, sprints, todos and artifacts.

It may import the rest of `schema`, `services` and `models`.
"""
