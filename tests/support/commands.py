"""Subcommands of `roost`, run with a server's settings."""

from tests.support.api import unique
from tests.support.forks import ForkedRoost
from tests.support.waiting import eventually


async def roost(server, *arguments, code=0, **environment):
    """What the command printed."""
    output = server.log_file.with_name(unique("command"))
    arguments = [*map(str, arguments), "--data-dir", str(server.data_dir)]
    process = ForkedRoost(arguments, server.environment | environment, output.parent, output)
    await eventually(lambda: process.poll() is not None, 60)
    printed = output.read_text()
    assert (process.returncode, "Traceback" in printed) == (code, False), printed
    return printed
