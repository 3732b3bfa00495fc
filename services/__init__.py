"""The rules of Roost. Every service takes the acting user and authorizes for itself."""
