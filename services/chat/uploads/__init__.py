"""A session's files: those that users upload, and those that agents attach to answers.

It may import `agents` and the layers below it, and the rest of `chat` except `running`.
"""
