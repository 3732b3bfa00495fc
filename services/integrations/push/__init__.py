"""Notifications on users' devices, through Firebase Cloud Messaging."""
