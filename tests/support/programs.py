import os
import shutil
from pathlib import Path

import pytest


def require_program(*names, path=None):
    """Find a program that pip cannot install. Without it a test is skipped, but never in CI."""
    for name in names:
        if found := shutil.which(name) or shutil.which(name, path=path or "/usr/sbin"):
            return found
    if os.environ.get("CI"):
        pytest.fail(f"{names[0]} is not installed")
    pytest.skip(f"{names[0]} is not installed")


def ci_program(name, package):
    """Find a program on PATH or where `.ci/run` installs it. Skips or fails the test without it."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return shutil.which(name, path=cache / "roost-ci" / package / "bin") or require_program(name)
