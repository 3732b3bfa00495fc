"""The config of instances: checking it, keeping its revisions and rolling it back."""
