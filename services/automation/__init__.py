"""Work that runs unattended. All of an instance's changes under that instance's row lock."""
