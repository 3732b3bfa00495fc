"""A client for OpenClaw's gateway protocol."""
