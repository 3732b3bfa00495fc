"""Finding and ending the processes of an instance."""

import os
import time
from contextlib import suppress

import psutil

from services.backends.local.folder import MARKER_VARIABLE, InstanceFolder

KILL_TIMEOUT_SECONDS = 10


def kill_processes(folder: InstanceFolder) -> None:
    """Kill all that the instance started, but for the caller.

    OpenClaw's helpers leave its process group, so they are known by their environment instead.
    """
    deadline = time.monotonic() + KILL_TIMEOUT_SECONDS
    while (processes := _processes_of(folder)) and time.monotonic() < deadline:
        for process in processes:
            with suppress(psutil.Error):
                process.kill()
        time.sleep(0.02)


def _processes_of(folder: InstanceFolder) -> list[psutil.Process]:
    processes = []
    for pid in psutil.pids():
        with suppress(psutil.Error):
            process = psutil.Process(pid)
            if pid != os.getpid() and process.environ().get(MARKER_VARIABLE) == str(folder.path):
                processes.append(process)
    return processes
