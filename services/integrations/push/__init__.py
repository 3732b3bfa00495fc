"""Notifications on users' devices, through Firebase Cloud Messaging.

It may import `plans` and the layers below it.
"""
