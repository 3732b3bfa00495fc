"""What agents use of their models, and the limits on it."""
