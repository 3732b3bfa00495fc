"""Finding and ending the processes of an instance."""

import os
import time
from contextlib import suppress

from services.adapters.backends.local.folder import MARKER_VARIABLE, InstanceFolder

KILL_TIMEOUT_SECONDS = 10


def kill_processes(folder: InstanceFolder) -> None:
    """Kill every process of the instance, except the caller.

    They are found by an environment variable, since OpenClaw's helpers leave its process group.
    """
    import psutil  # imported late, since an idle server does not need it

    def kill_if_ours(pid: int) -> bool:
        with suppress(psutil.Error):
            process = psutil.Process(pid)
            if pid != os.getpid() and process.environ().get(MARKER_VARIABLE) == str(folder.path):
                process.kill()
                return True
        return False

    deadline = time.monotonic() + KILL_TIMEOUT_SECONDS
    while sum(map(kill_if_ours, psutil.pids())) and time.monotonic() < deadline:
        time.sleep(0.02)
