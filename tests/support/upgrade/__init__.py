"""What the upgrade test needs to run the release, fill it, and compare it with today."""
