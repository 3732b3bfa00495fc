"""Root fields for skills and MCP servers."""
