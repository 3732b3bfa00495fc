"""Root fields for tasks, schedules, webhooks and loops.

It may import `schema`, `services` and `models`.
"""
