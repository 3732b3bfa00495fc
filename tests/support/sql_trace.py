"""`roost`, writing down the SQL that requests cause, and not that of its background work."""

import json
import logging
import runpy
import shlex
import sys
from contextvars import ContextVar
from pathlib import Path

TRACE = "sql.jsonl"  # in the server's working directory


def traced_command(folder):
    command = folder / "traced-roost"
    program = shlex.join([sys.executable, "-P", __file__])
    command.write_text(f'#!/bin/sh\nexec {program} "$@"\n')
    command.chmod(0o700)
    return str(command)


async def traced(server, request):
    """A request's result, and its statements with their values."""
    trace = server.log_file.with_name(TRACE)
    trace.write_text("")
    result = await request
    return result, [json.loads(line) for line in trace.read_text().splitlines()]


def main():
    from schema.common.context import Context

    in_request = ContextVar("in_request", default=False)
    context_of = Context.of

    async def begin(client):
        context = await context_of(client)
        in_request.set(True)
        return context

    class Recorder(logging.Handler):
        def emit(self, record):
            if in_request.get() and record.msg == "%s: %s":
                with Path(TRACE).open("a") as trace:
                    print(json.dumps(record.args, default=str), file=trace)

    Context.of = begin
    logger = logging.getLogger("tortoise.db_client")
    logger.setLevel(logging.DEBUG)
    logger.addHandler(Recorder())
    logger.propagate = False
    runpy.run_module("roost", run_name="__main__")


if __name__ == "__main__":
    main()
