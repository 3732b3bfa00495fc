"""Files that users attach to their prompts."""
