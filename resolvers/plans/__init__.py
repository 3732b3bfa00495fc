"""Root fields for projects, sprints, issues, todos and artifacts.

It may import `schema`, `services` and `models`.
"""
