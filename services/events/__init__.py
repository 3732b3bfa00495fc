"""The stored event log, and the means to follow it."""
