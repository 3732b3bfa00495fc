"""Runs Python on a local instance's files, in a sandbox if the instance has one."""

import asyncio
import os
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from services.adapters.backends.local.bubblewrap import Bubblewrap
from services.adapters.backends.local.folder import InstanceFolder
from services.adapters.backends.local.sandbox_layout import INSIDE
from services.adapters.volumes.programs import Reader, VolumeError, Writer
from services.common.private_files import remove_tree

SCRATCH_SECONDS = 86_400  # after which a scratch folder is taken for that of a killed server


@dataclass(frozen=True)
class LocalVolumeAccess:
    """It needs no runner, so it works whether or not the instance runs."""

    instances_dir: Path
    sandbox: Bubblewrap

    @asynccontextmanager
    async def run_python(
        self, instance_id: str, is_sandboxed: bool, source: str, arguments: Sequence[str]
    ) -> AsyncIterator[tuple[Writer, Reader, Reader]]:
        folder = seen = InstanceFolder(self.instances_dir / instance_id)
        if is_sandboxed and (problem := await asyncio.to_thread(self.sandbox.probe)):
            raise VolumeError(f"This instance's files are opened only in a sandbox. {problem}")
        try:
            scratch = await asyncio.to_thread(_new_scratch, folder)
        except OSError as error:
            raise VolumeError(f"The instance's folder cannot be written: {error}.") from error
        confinement = []
        if is_sandboxed:
            seen = INSIDE
            confinement = self.sandbox.command(
                *("--bind", folder.state, seen.state, "--bind", folder.workspace, seen.workspace),
                *("--bind", scratch, "/tmp"),
            )
        environment = {"PATH": os.defpath, "TMPDIR": "/tmp" if is_sandboxed else str(scratch)}
        if libraries := os.environ.get("LD_LIBRARY_PATH"):
            environment["LD_LIBRARY_PATH"] = libraries
        process = await asyncio.create_subprocess_exec(
            *(*confinement, sys.executable, "-I", "-S", "-c", source),
            *(str(seen.state), str(seen.workspace), *arguments),
            cwd="/",
            env=environment,
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.PIPE,
        )
        assert process.stdin
        assert process.stdout
        assert process.stderr
        try:
            yield process.stdin, process.stdout, process.stderr
        finally:
            with suppress(ProcessLookupError):
                process.kill()
            process.stdin.close()
            await process.stdout.read()  # or the wait would not end
            await process.wait()
            await asyncio.to_thread(remove_tree, scratch)


def _new_scratch(folder: InstanceFolder) -> Path:
    folder.create()
    for earlier in folder.path.glob("scratch-*"):
        with suppress(FileNotFoundError):
            if time.time() - earlier.stat().st_mtime > SCRATCH_SECONDS:
                remove_tree(earlier)
    return Path(tempfile.mkdtemp(prefix="scratch-", dir=folder.path))
