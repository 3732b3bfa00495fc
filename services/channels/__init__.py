"""Telegram, Discord and Signal. OpenClaw carries the messages, and Roost runs the turns."""
