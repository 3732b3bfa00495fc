"""A progress bar for a transfer, on standard error if that is a terminal."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import typer

from roost.client.output import one_line
from roost.client.tables import byte_size

LABEL_LENGTH = 20
REDRAW_SECONDS = 0.1

# Passes chunks on, and counts them.
Meter = Callable[[Iterable[bytes]], Iterator[bytes]]


@contextmanager
def progress(label: str, total_bytes: int) -> Iterator[Meter]:
    done, drawn, drawn_at = 0, 0, 0.0

    def amount(_: object) -> str:
        return f"{byte_size(done)} of {byte_size(total_bytes)}"

    def meter(chunks: Iterable[bytes]) -> Iterator[bytes]:
        nonlocal done, drawn, drawn_at
        for chunk in chunks:
            yield chunk
            done += len(chunk)
            if done >= total_bytes or time.monotonic() - drawn_at > REDRAW_SECONDS:
                bar.update(done - drawn)
                drawn, drawn_at = done, time.monotonic()

    with typer.progressbar(
        length=total_bytes,
        label=one_line(label, LABEL_LENGTH),
        width=14,
        item_show_func=amount,
        show_percent=True,
        file=sys.stderr,
        hidden=not (total_bytes and sys.stderr.isatty()),
    ) as bar:
        yield meter
