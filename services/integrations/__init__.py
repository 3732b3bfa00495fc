"""Apps that users connect by OAuth, guarded credentials, and push notifications.

It may import `plans` and the layers below it.
"""
