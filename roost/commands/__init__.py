"""The commands that run on the server's machine. It may import any layer below `roost`.

Each command imports what it needs as it runs, so that the others start fast.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import typer

from services.common.errors import SetupError


@contextmanager
def explaining_failure() -> Iterator[None]:
    try:
        yield
    except SetupError as error:
        typer.secho(str(error), err=True, fg="red")
        raise typer.Exit(1) from None
