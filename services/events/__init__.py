"""The stored event log, its subscriptions, and wake-ups between replicas.

It may import `storage` and the layers below it. Only this package imports broadcaster.
"""
