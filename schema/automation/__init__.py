"""Types for tasks, schedules, webhooks, loops, issues and evaluations.

It may import the rest of `schema`, `services` and `models`.
"""
