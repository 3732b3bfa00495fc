"""The commands that are a client of the API. They import nothing of the server's."""
