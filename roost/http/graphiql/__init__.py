"""GraphiQL, served by Roost itself."""
