"""Projects, sprints, todos and artifacts.

It may import `chat` and the layers below it.
"""
