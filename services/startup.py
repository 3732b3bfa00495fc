"""For the processes whose start someone waits for: the server, and each local instance's."""

import gc
import sys


def begin_quick_start() -> None:
    """Call before the heavy imports, and `end_quick_start` once the process is up."""
    gc.disable()  # collecting would take a third of the time
    if "rich" not in sys.modules:
        # structlog would load 5 MiB for pretty tracebacks, which Roost does not print.
        sys.modules["rich"] = None  # type: ignore[assignment]
        import structlog  # noqa: F401

        del sys.modules["rich"]


def end_quick_start() -> None:
    gc.freeze()
    gc.enable()
