"""Serves an instance's desktop with noVNC. It may import `resolvers` and the layers below it."""
