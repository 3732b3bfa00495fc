"""Guarded credentials, which an agent has to ask for."""
