"""Builds and serves the console, whose sources are in `roost/console`."""
