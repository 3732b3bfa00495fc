"""Looking at processes, any of which may end while it is looked at."""

from contextlib import suppress

import psutil


def of_living(read, processes):
    """Something about each process, less those that end meanwhile."""
    found = {}
    for process in processes:
        with suppress(psutil.Error, ProcessLookupError):
            found[process] = read(process)
    return found


def those_where(is_wanted, processes):
    return [process for process, wanted in of_living(is_wanted, processes).items() if wanted]


def children_named(parent, name, *, recursive=False):
    return those_where(lambda child: child.name() == name, parent.children(recursive=recursive))
