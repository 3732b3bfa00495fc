"""Apps that users connect by OAuth, for their agents to call."""
