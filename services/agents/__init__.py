"""Agents on an instance, and the roles that they work in."""
