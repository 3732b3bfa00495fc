"""Shows a turn or a task as it runs, and asks the user what its agent wants to know."""
