"""The tools that Roost offers its agents over MCP."""
