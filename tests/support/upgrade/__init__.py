"""What tests/system/test_upgrade.py needs to run the release, fill it, and compare it with today."""
