"""Runs the fake OpenClaw, unless the file named by the first argument orders a fault at start."""

import json
import os
import shlex
import sys
import time
from pathlib import Path


class StartFaults:
    """A test's side of that file. `command` is for ROOST_OPENCLAW_COMMAND."""

    def __init__(self, folder):
        self._file = folder / "start-fault.json"
        self.command = shlex.join([sys.executable, __file__, str(self._file)])
        self.mend()

    def exit_with(self, code, message):
        self._order(code=code, message=message)

    def hang(self, *instances):
        """Until another order is given. Without instances, all hang."""
        self._order(hang=instances or [""])

    def mend(self):
        self._order()

    def _order(self, **fault):
        draft = self._file.with_suffix(".draft")
        draft.write_text(json.dumps(fault))
        draft.replace(self._file)


def misbehave(file):
    deadline = time.monotonic() + 300
    while time.monotonic() < deadline:
        fault = json.loads(file.read_text())
        if "code" in fault:
            print(json.dumps({"level": "error", "message": fault["message"]}))
            sys.exit(fault["code"])
        if not any(name in os.environ["OPENCLAW_STATE_DIR"] for name in fault.get("hang", ())):
            return
        time.sleep(0.05)


if __name__ == "__main__":
    _, file, *arguments = sys.argv
    if "gateway" in arguments:
        misbehave(Path(file))
    fake = Path(__file__).with_name("fake_openclaw.py")
    os.execv(sys.executable, [sys.executable, fake, *arguments])
