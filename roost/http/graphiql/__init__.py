"""Serves GraphiQL without a CDN. It may import `resolvers` and the layers below it."""
