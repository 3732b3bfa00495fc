"""Runs the command line for `python -m roost`."""

from roost.cli import app

app(prog_name="roost")
