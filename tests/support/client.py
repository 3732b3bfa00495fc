"""The `roost` command as a client of a server, also on a terminal."""

import asyncio
import os
import subprocess
from contextlib import asynccontextmanager, suppress

from tests.support.server import ROOST, clean_environment
from tests.support.waiting import eventually


class Client:
    def __init__(self, home, **environment):
        self.environment = clean_environment() | {"XDG_CONFIG_HOME": str(home)} | environment
        self.environment.pop("PYTHONDONTWRITEBYTECODE", None)

    async def __call__(self, *arguments, code=0, stdin="", timeout=60, **environment):
        options = {"capture_output": True, "text": True, "input": stdin, "timeout": timeout}
        done = await asyncio.to_thread(
            subprocess.run, [ROOST, *arguments], env=self.environment | environment, **options
        )
        assert (done.returncode, "Traceback" in done.stderr) == (code, False), done.stderr
        return done

    @asynccontextmanager
    async def on_terminal(self, *arguments, **environment):
        ours, theirs = os.openpty()
        process = await asyncio.create_subprocess_exec(
            *("setsid", "--ctty", ROOST, *arguments),
            env=self.environment | {"NO_COLOR": "1"} | environment,
            **dict.fromkeys(("stdin", "stdout", "stderr"), theirs),
        )
        screen = Screen(process, ours)
        asyncio.get_running_loop().add_reader(ours, screen.read)
        try:
            yield screen
        finally:
            print(screen.text)
            with suppress(ProcessLookupError):
                process.kill()
            asyncio.get_running_loop().remove_reader(ours)
            os.close(ours)
            os.close(theirs)


class Screen:
    def __init__(self, process, descriptor):
        self.process, self.descriptor, self.text = process, descriptor, ""

    def read(self):
        self.text += os.read(self.descriptor, 1 << 16).decode(errors="replace")

    def type(self, keys):
        os.write(self.descriptor, keys.encode())

    async def shows(self, text, times=1):
        await eventually(lambda: self.text.count(text) >= times)
