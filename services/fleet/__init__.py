"""Instances: what is wanted of them, and making it so."""
