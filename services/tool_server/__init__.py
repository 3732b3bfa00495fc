"""The tools that Roost offers its agents over MCP.

It may import `registry` and the layers below it.
"""
