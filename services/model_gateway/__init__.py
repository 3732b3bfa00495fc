"""Carries an instance's model calls: adds the key, enforces limits, and stores each call.

It may import `registry` and the layers below it.
"""
