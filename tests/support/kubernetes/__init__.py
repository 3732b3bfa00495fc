"""Kubernetes for tests: a real control plane with a simulated node, and a fake API server.

The `namespace` fixture gives the first. The fake, in `fixtures`, is for injecting faults.
"""
