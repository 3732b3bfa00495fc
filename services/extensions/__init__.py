"""Skills and MCP servers, which a workspace has and gives to its instances."""
