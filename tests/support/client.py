"""The `roost` command as a client of a server, also on a terminal."""

import asyncio
import json
import multiprocessing
import os
import subprocess
import tempfile
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from tests.support.forked_command import run_command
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


class ForkedClient(Client):
    """Runs each command in a fork, which is much cheaper than a start, and in `folder`."""

    def __init__(self, folder, api):
        super().__init__(folder, ROOST_URL=api.server.url, ROOST_TOKEN=api.token, TZ="UTC")
        self.folder = folder

    async def __call__(self, *arguments, code=0, stdin="", timeout=60, **environment):
        arguments = list(map(str, arguments))
        with tempfile.TemporaryDirectory() as streams:
            paths = [Path(streams, name) for name in ("stdin", "stdout", "stderr")]
            paths[0].write_bytes(stdin.encode() if isinstance(stdin, str) else stdin)
            process = multiprocessing.get_context("forkserver").Process(
                target=run_command,
                args=(arguments, self.environment | environment, self.folder, paths),
            )
            process.start()
            try:
                await asyncio.to_thread(process.join, timeout)
            finally:
                process.kill()
            stdout, stderr = (p.read_bytes().decode(errors="surrogateescape") for p in paths[1:])
        assert (process.exitcode, "Traceback" in stderr) == (code, False), stdout + stderr
        return subprocess.CompletedProcess(arguments, code, stdout, stderr)

    async def out(self, *arguments, **options):
        return (await self(*arguments, **options)).stdout

    async def json(self, *arguments, **options):
        return json.loads(await self.out(*arguments, "--json", **options))

    async def card_for(self, command):
        """The id of the approval of this command, once it waits."""

        async def ids():
            cards = await self.json("approvals")
            return [card["id"] for card in cards if card["content"]["description"] == command]

        return (await eventually(ids))[0]

    async def error(self, code, *arguments, **options):
        return (await self(*arguments, code=code, **options)).stderr


class Screen:
    def __init__(self, process, descriptor):
        self.process, self.descriptor, self.text = process, descriptor, ""

    def read(self):
        self.text += os.read(self.descriptor, 1 << 16).decode(errors="replace")

    def type(self, keys):
        os.write(self.descriptor, keys.encode())

    async def shows(self, text, times=1):
        await eventually(lambda: self.text.count(text) >= times)
