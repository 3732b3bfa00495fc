"""The commands that run on the server's machine. It may import any layer below `roost`.

Each command imports what it needs as it runs, so that the others start fast.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import typer

from services.common.errors import SetupError, write_failure


@contextmanager
def explaining_failure() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not (cause := error if isinstance(error, SetupError) else write_failure(error)):
            raise
        typer.secho(str(cause), err=True, fg="red")
        raise typer.Exit(1) from None
