"""Unattended work: tasks, and the schedules, webhooks, loops and issues that create them.

All changes to an instance's work are made under that instance's row lock.
It may import `plans` and the layers below it.
"""
