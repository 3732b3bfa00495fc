"""The runtimes that instances run in."""
