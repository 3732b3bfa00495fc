"""`roost shell`, the only command that passes an instance's output on unescaped."""

import base64
import os
import select
import shutil
import signal
import sys
import termios
import threading
import tty
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated

import typer

from roost.client.api import Api
from roost.client.instances import Name
from roost.client.output import CommandError, note, reporting

app = typer.Typer()

WAKE_SECONDS = 600  # opening a terminal waits for a sleeping instance

DETACH_KEY = b"\x1d"  # Ctrl-]
END_OF_INPUT = b"\x04"

OPEN = "mutation($input: OpenTerminalInput!) { openTerminal(input: $input) { id } }"
WRITE = "mutation($input: WriteTerminalInput!) { writeTerminal(input: $input) { id } }"
RESIZE = "mutation($input: ResizeTerminalInput!) { resizeTerminal(input: $input) { id } }"
ENDING = "query($id: ID!) { terminal(id: $id) { exitCode closeReason } }"
OUTPUT = """subscription($id: ID!, $after: String) {
  terminalOutput(terminalId: $id, after: $after) { cursor data }
}"""


class _DetachedError(Exception):
    pass


@app.command()
def shell(
    name: Name,
    attach: Annotated[
        str | None, typer.Option(help="Go back to the terminal with this id.")
    ] = None,
) -> None:
    """Open a shell in an instance, and exit as it does. Ctrl-] leaves it running."""
    with reporting():
        api = Api(timeout=WAKE_SECONDS)
        terminal = attach or api(OPEN, input={"instanceId": name, **_size()})["id"]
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
            note(f"\nIt goes on. Come back with: roost shell {name} --attach {terminal}")
            return
        ending = api.query_with_retries(ENDING, id=terminal)
        if ending is None or ending["exitCode"] is None:
            raise CommandError(f"The terminal was closed. {ending and ending['closeReason']}")
        raise typer.Exit(ending["exitCode"])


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
                api(RESIZE, input={"id": terminal, **(now := _size())})
                size = now
            if keys:
                data = base64.b64encode(keys).decode()
                api(WRITE, input={"id": terminal, "data": data, "isBase64": True})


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
