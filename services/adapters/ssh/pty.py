"""Runs a command on a pseudo-terminal, for the SSH server of a local instance."""

import asyncio
import os
import signal
import termios
from contextlib import suppress
from pathlib import Path

import asyncssh

from services.common.concurrency import Signal, Supervisor

LAST_OUTPUT_SECONDS = 0.5
HANG_UP_SECONDS = 10
# Makes the PTY the controlling terminal, by having the session leader open it first.
_TAKE_TERMINAL = 'exec <"$0" >"$0" 2>&1; exec "$(command -v bash || echo sh)" -c "$1"'


async def run_on_terminal(session: asyncssh.SSHServerProcess[bytes], workspace: Path) -> None:
    ours, theirs = os.openpty()
    try:
        os.set_blocking(ours, False)
        termios.tcsetwinsize(ours, (session.term_size[1], session.term_size[0]))
        process = await asyncio.create_subprocess_exec(
            *("sh", "-c", _TAKE_TERMINAL, os.ttyname(theirs), session.command or "sh"),
            cwd=workspace,
            env=os.environ | {"TERM": session.term_type or "xterm"},
            start_new_session=True,
        )
        async with Supervisor() as tasks:
            output = tasks.spawn("a terminal's output", _copy_output(ours, session))
            typing = tasks.spawn("a terminal's input", _copy_input(session, ours))
            ending = tasks.spawn("a terminal's command", process.wait())
            await asyncio.wait([typing, ending], return_when=asyncio.FIRST_COMPLETED)
            await asyncio.wait([output], timeout=LAST_OUTPUT_SECONDS)
    finally:
        os.close(theirs)
        os.close(ours)  # this sends SIGHUP
    with suppress(TimeoutError):
        async with asyncio.timeout(HANG_UP_SECONDS):
            await process.wait()
    if process.returncode is None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    code = await process.wait()
    session.exit(code if code >= 0 else 128 - code)


async def _copy_output(terminal: int, session: asyncssh.SSHServerProcess[bytes]) -> None:
    with suppress(asyncssh.Error, OSError):
        while True:
            await _until_ready(terminal, to_write=False)
            with suppress(BlockingIOError):
                session.stdout.write(os.read(terminal, 1 << 16))
                await session.stdout.drain()


async def _copy_input(session: asyncssh.SSHServerProcess[bytes], terminal: int) -> None:
    with suppress(asyncssh.Error, OSError):
        while not session.stdin.at_eof():
            try:
                keys = await session.stdin.read(1 << 16)
            except asyncssh.TerminalSizeChanged as size:
                termios.tcsetwinsize(terminal, (size.height, size.width))
                continue
            while keys:
                await _until_ready(terminal, to_write=True)
                with suppress(BlockingIOError):
                    keys = keys[os.write(terminal, keys) :]


async def _until_ready(descriptor: int, *, to_write: bool) -> None:
    loop, ready = asyncio.get_running_loop(), Signal()
    (loop.add_writer if to_write else loop.add_reader)(descriptor, ready.notify)
    try:
        await ready.wait()
    finally:
        (loop.remove_writer if to_write else loop.remove_reader)(descriptor)
