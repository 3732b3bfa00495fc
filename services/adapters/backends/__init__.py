"""The runtimes that instances run in: local processes or Kubernetes.

It may import the other adapters, `events` and the layers below it.
"""
