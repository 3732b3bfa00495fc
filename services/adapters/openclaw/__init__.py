"""What Roost knows of OpenClaw as a program: its package, config and log format."""
