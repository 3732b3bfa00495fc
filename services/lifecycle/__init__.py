"""Snapshots of instances, and restoring, cloning, importing and upgrading them."""
