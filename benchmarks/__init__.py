"""Roost beside its baselines, in one run, on loopback. docs/performance.md has the method."""
