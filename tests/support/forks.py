"""The `roost` command, forked from a process that has its modules loaded: a start in a fifth."""

import multiprocessing
import os
import sys

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(["tests.support.preloaded"])


def _run(arguments, environment, folder, log_file):
    from roost.cli import app

    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    with log_file.open("a") as log:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log.fileno(), stream.fileno())
    app(arguments, prog_name="roost")


class ForkedRoost:
    """What the tests use of `subprocess.Popen`."""

    def __init__(self, arguments, environment, folder, log_file):
        self._process = _context.Process(
            target=_run, args=(arguments, environment, folder, log_file), daemon=True
        )
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)
