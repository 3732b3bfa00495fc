"""Sessions, turns and messages."""
