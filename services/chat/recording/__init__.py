"""Stores what happens in a turn: its events, messages, totals and outgoing notifications.

It may import `agents` and the layers below it, and the rest of `chat` except `running`.
"""
