"""Projects, sprints, issues, todos and artifacts."""
