"""Types for skills and MCP servers."""
