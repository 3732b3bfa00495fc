"""Relays an instance's calls to the MCP servers that it was given."""
