"""The ASGI app and its routes. It may import `resolvers` and the layers below it."""
