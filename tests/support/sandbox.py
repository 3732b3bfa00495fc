"""Servers whose instances are sandboxed, and running commands in those."""

import os
import re
import shlex
import sys
from pathlib import Path

from tests.support.api import unique
from tests.support.programs import require_program
from tests.support.terminals import OUTPUT, open_terminal, type_in

NOBODY = 65534
STUBBED_ROOST = Path(__file__).with_name("stub_resolver.py")


def sandboxing(folder, internet, launcher=""):
    require_program("bwrap")
    return with_stubbed_resolver(folder, internet, launcher) | {"ROOST_SANDBOX": "true"}


def with_stubbed_resolver(folder, internet, launcher=""):
    """Options for a server whose proxy can reach only the tests' own site."""
    command = folder / "stubbed-roost"
    program = shlex.join([sys.executable, "-P", str(STUBBED_ROOST)])
    command.write_text(f'#!/bin/sh\nexec {launcher} {program} "$@"\n')
    command.chmod(0o700)
    return internet.settings | {"command": str(command)}


def without_root(folder, *needed):
    """The start of a command that runs as an unprivileged user, who is given the folder.

    Root's closed folders on the way to what is needed are opened for that command alone, by
    mounts in a namespace of its own.
    """
    if os.geteuid():
        return ""
    os.chown(folder, NOBODY, NOBODY)
    (kept := folder / "kept").mkdir()
    closed = {
        (parent, parent / path.relative_to(parent).parts[0])
        for path in (Path(each).resolve() for each in (folder, *needed))
        for parent in path.parents
        if not parent.stat().st_mode & 0o001
    }
    steps = []
    for parent in sorted({parent for parent, _ in closed}):
        steps += [["mount", "--bind", parent, kept], ["cd", kept]]
        steps += [["mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", parent]]
        for child in (child for above, child in closed if above == parent):
            steps += [["mkdir", child], ["mount", "-c", "--bind", child.name, child]]
    user = ["setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups"]
    lines = [shlex.join(map(str, step)) for step in [*steps, ["cd", folder], ["exec", *user]]]
    return shlex.join(["unshare", "--mount", "sh", "-ec", "\n".join(lines) + ' "$@"', "sh"])


async def shell(api, instance, command):
    """Run a command in a terminal, and return what it prints."""
    terminal, mark = await open_terminal(api, instance, columns=500), unique("mark")
    await type_in(api, terminal, f"echo {mark}''-; ({command}) 2>&1 | cat; echo -''{mark}; exit\r")
    text = "".join(part["data"] for part in await api.collect(OUTPUT, id=terminal))
    return re.search(f"(?s){mark}-(.*)-{mark}", text)[1].replace("\r", "").strip()
