"""What runs in the fork of a `ForkedClient`. It is apart, since each fork has to import it."""

import os
import sys
import time

import tests.support.forks  # noqa: F401  # which says what a fork starts with


def run_command(arguments, environment, folder, paths):
    from roost.cli import app

    os.environ.clear()
    os.environ.update(environment)
    time.tzset()
    os.chdir(folder)
    for number, (name, mode) in enumerate({"stdin": "r", "stdout": "w", "stderr": "w"}.items()):
        setattr(sys, name, paths[number].open(mode, encoding="utf-8", errors="backslashreplace"))
        os.dup2(getattr(sys, name).fileno(), number)
    app(arguments, prog_name="roost")
