"""Reads and replaces the files of an instance, by programs that run inside its confinement."""
