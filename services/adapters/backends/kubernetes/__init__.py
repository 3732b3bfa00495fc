"""Instances as pods. Only this package imports the Kubernetes client."""
