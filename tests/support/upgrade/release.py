"""The released commit, taken from git's history and run with today's libraries."""

import asyncio
import json
import os
import shlex
import subprocess
import sys
from importlib.util import cache_from_source
from pathlib import Path

import pytest
from graphql import build_schema

from tests.support.programs import require_program
from tests.support.server import Server, clean_environment

COMMIT = "ea9954a"
ROOT = Path(__file__).parents[3]
PACKAGES = ("models", "resolvers", "roost", "schema", "services")


def _missing(reason):
    """As for a missing program: the test is skipped, but never in CI."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


class Release:
    def __init__(self, folder):
        self.folder = folder
        command = [require_program("git"), "archive", COMMIT, *PACKAGES, "schema.graphql"]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, timeout=60)
        if archive.returncode:
            cause = archive.stderr.decode().strip()
            _missing(
                f"The released commit {COMMIT} is not in this checkout's history. Clone with all "
                f"of it, or run `git fetch --unshallow`. Git said: {cause}"
            )
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True, timeout=60)
        self.schema = build_schema((folder / "schema.graphql").read_text())
        self.command = folder / "roost-released"
        self.command.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -P -m roost "$@"\n')
        self.command.chmod(0o700)
        # The path comes before today's installed packages, and is passed on to child processes.
        self.environment = {
            "PYTHONPATH": str(folder),
            "PYTHONDONTWRITEBYTECODE": "",
            "PYTHONPYCACHEPREFIX": "",
        }

    def server(self, folder, **environment):
        environment |= self.environment | {"ROOST_PASSWORD_HASH_MIB": "8"}
        return Server(folder, command=str(self.command), is_new=True, **environment)

    def has_imported(self, module):
        """Whether some process has loaded this module from the release, and so compiled it."""
        return Path(cache_from_source(self.folder / f"{module.replace('.', '/')}.py")).exists()

    async def back_up(self, server, file):
        command = [self.command, "backup", file, "--data-dir", server.data_dir]
        await _output_of(command, server.environment)

    async def interface(self):
        command = [sys.executable, "-P", Path(__file__).with_name("interface.py")]
        return json.loads(await _output_of(command, clean_environment() | self.environment))


async def _output_of(command, environment):
    options = {"env": environment, "capture_output": True, "text": True, "timeout": 120}
    ended = await asyncio.to_thread(subprocess.run, command, **options)
    assert ended.returncode == 0, ended.stderr
    return ended.stdout
