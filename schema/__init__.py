"""GraphQL types and inputs, one module per domain. Entities are resolved from their rows."""
