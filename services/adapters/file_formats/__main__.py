"""Reads a file on standard input, writes its rendition to a descriptor, and prints `Findings`."""

import json
import os
import resource
import sys
from contextlib import suppress
from dataclasses import asdict

from services.adapters.file_formats.conversion import examine
from services.adapters.file_formats.findings import UnreadableError

LIMITS = {
    resource.RLIMIT_AS: 768 << 20,
    resource.RLIMIT_CPU: 60,  # applies even if the server dies
    resource.RLIMIT_FSIZE: 256 << 20,
    resource.RLIMIT_CORE: 0,
}


def main() -> None:
    for limit, value in LIMITS.items():
        with suppress(ValueError):  # it is lower already, or this system has no such limit
            resource.setrlimit(limit, (value, value))
    descriptor, charset = sys.argv[1:]
    with os.fdopen(int(descriptor), "wb") as rendition:
        try:
            report = asdict(examine(sys.stdin.buffer, rendition, charset))
        except UnreadableError as error:
            report = {"refusal": str(error)}
    print(json.dumps(report))


if __name__ == "__main__":
    main()
