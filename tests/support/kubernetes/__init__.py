"""A fake Kubernetes whose pods really run. Import the fixtures from `fixtures`."""
