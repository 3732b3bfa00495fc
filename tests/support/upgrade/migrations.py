"""Migrations that exist only for one test."""

import shutil
import subprocess
import sys

import models
from services.storage.database import known_migrations
from tests.support.databases import MIGRATE

MIGRATION = """
from tortoise import fields, migrations
from tortoise.migrations import operations as ops

class Migration(migrations.Migration):
    dependencies = [("roost", "{previous}")]
    operations = [{operation}]
"""


def migrate_further(url, folder, *operations):
    """Apply today's migrations and then one for each operation, given as Python source."""
    previous = max(known_migrations())
    shutil.copytree(models.__path__[0], folder / "models")  # found first, from the working folder
    for number, operation in enumerate(operations, 9001):
        source = MIGRATION.format(previous=previous, operation=operation)
        previous = f"{number}_test"
        (folder / "models" / "migrations" / f"{previous}.py").write_text(source)
    command = [sys.executable, "-c", MIGRATE, url]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
