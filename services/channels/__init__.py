"""Telegram, Discord and Signal. OpenClaw carries the messages, and Roost runs the turns.

It may import `plans` and the layers below it.
"""
