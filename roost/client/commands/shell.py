"""`roost shell`, the only command that passes an instance's output on unescaped."""

import base64
import os
import select
import shlex
import shutil
import signal
import sys
import termios
import threading
import tty
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Any

import typer

from roost.client.api import SLOW_TIMEOUT_SECONDS, Api
from roost.client.app import ClientApp
from roost.client.lookup import find_instance
from roost.client.options import Instance
from roost.client.output import CommandError, note

app = ClientApp()

DETACH_KEY = b"\x1d"  # Ctrl-]
END_OF_INPUT = b"\x04"

OUTPUT = """subscription($id: ID!, $after: String) {
  terminalOutput(terminalId: $id, after: $after) { cursor data }
}"""


class _DetachedError(Exception):
    pass


@app.command()
def shell(
    instance: Instance,
    attach: Annotated[
        str | None, typer.Option(help="Go back to the terminal with this id.")
    ] = None,
) -> None:
    """Open a shell in an instance, and exit as it does. Ctrl-] leaves it running."""
    api = Api(timeout=SLOW_TIMEOUT_SECONDS)
    terminal = attach or _open(api, instance)
    signal.signal(signal.SIGUSR1, _detach)
    try:
        with _raw_mode():
            threading.Thread(
                target=_forward_input, args=(api, terminal), name="keys", daemon=True
            ).start()
            for output in api.follow(OUTPUT, id=terminal):
                sys.stdout.buffer.write(output["data"].encode())
                sys.stdout.flush()
    except _DetachedError:
        note(
            f"\nIt goes on. Come back with: roost shell {shlex.quote(instance)} --attach {terminal}"
        )
        return
    ending = api.query("terminal", "exitCode closeReason", id=terminal)
    if ending is None or ending["exitCode"] is None:
        raise CommandError(f"The terminal was closed. {ending and ending['closeReason']}")
    raise typer.Exit(ending["exitCode"])


def _open(api: Api, instance: str) -> Any:
    wanted = {"instanceId": find_instance(api, instance)["id"], **_size()}
    return api.mutate("openTerminal", "id", input=wanted)["id"]


def _forward_input(api: Api, terminal: str) -> None:
    """Send keys and size changes. Keys are not retried, since they may have arrived."""
    size, keys = None, b""
    while keys != END_OF_INPUT or sys.stdin.isatty():
        is_ready = select.select([sys.stdin], [], [], 0.2)[0]
        keys = (os.read(sys.stdin.fileno(), 1 << 16) or END_OF_INPUT) if is_ready else b""
        if keys == DETACH_KEY:
            os.kill(os.getpid(), signal.SIGUSR1)
            return
        with suppress(CommandError):
            if size != _size():
                api.mutate("resizeTerminal", "id", input={"id": terminal, **(now := _size())})
                size = now
            if keys:
                data = base64.b64encode(keys).decode()
                typed = {"id": terminal, "data": data, "isBase64": True}
                api.mutate("writeTerminal", "id", input=typed)


def _detach(*_: object) -> None:
    raise _DetachedError


def _size() -> dict[str, int]:
    columns, rows = shutil.get_terminal_size()
    return {"columns": min(columns, 1000), "rows": min(rows, 1000)}


@contextmanager
def _raw_mode() -> Iterator[None]:
    if not sys.stdin.isatty():
        yield
        return
    before = termios.tcgetattr(sys.stdin)
    tty.setraw(sys.stdin, termios.TCSANOW)
    try:
        yield
    finally:
        termios.tcsetattr(sys.stdin, termios.TCSADRAIN, before)
