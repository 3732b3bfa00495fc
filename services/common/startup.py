"""For the processes whose start someone waits for: the server, and each local instance's."""

import gc
import sys


def begin_quick_start() -> None:
    """Call before the heavy imports, and `end_quick_start` once the process is up."""
    gc.disable()  # collecting would take a third of the time
    # structlog would load 6 MiB of these, for pretty tracebacks and contexts that Roost never uses.
    unwanted = {"greenlet", "rich"} - sys.modules.keys()
    sys.modules.update(dict.fromkeys(unwanted))  # type: ignore[arg-type]
    import structlog  # noqa: F401

    for name in unwanted:
        del sys.modules[name]


def end_quick_start() -> None:
    gc.freeze()
    gc.enable()
