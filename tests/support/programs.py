import os
import shutil

import pytest


def require_program(*names, path=None):
    """Find a program that pip cannot install. Without it a test is skipped, but never in CI."""
    for name in names:
        if found := shutil.which(name) or shutil.which(name, path=path or "/usr/sbin"):
            return found
    if os.environ.get("CI"):
        pytest.fail(f"{names[0]} is not installed")
    pytest.skip(f"{names[0]} is not installed")
