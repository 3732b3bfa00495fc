"""Instances as processes on the server's own machine."""
