"""Cuts the CPU time and memory that the server and each local instance's runner take to start."""

import gc
import sys


def begin_quick_start() -> None:
    """Pause garbage collection. Call before the heavy imports, and `end_quick_start` once up."""
    gc.disable()  # saves 13% of the CPU time of a runner's imports, and 5% of the server's
    # Keep structlog from loading these, for features that Roost never uses. That saves 4 MiB in
    # each process, and a further 12% of the CPU time of a runner's imports.
    unwanted = {"greenlet", "rich"} - sys.modules.keys()
    sys.modules.update(dict.fromkeys(unwanted))  # type: ignore[arg-type]
    import structlog  # noqa: F401

    for name in unwanted:
        del sys.modules[name]


def end_quick_start() -> None:
    """Resume garbage collection, and exempt the objects made so far from it."""
    gc.freeze()
    gc.enable()
