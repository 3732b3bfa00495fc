"""The Kubernetes backend, which runs instances as pods.

It may import the other adapters, `events` and the layers below it. Only this package imports the
Kubernetes client.
"""
