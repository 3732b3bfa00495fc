"""Servers whose instances are sandboxed, and running commands in those."""

import re

from tests.support.api import unique
from tests.support.programs import require_program
from tests.support.terminals import open_terminal

OUTPUT = "subscription($id: ID!) { terminalOutput(terminalId: $id) { data } }"


async def sandboxing_server(shared_servers, database):
    require_program("bwrap")
    return await shared_servers("sandboxing", database, ROOST_SANDBOX="true", A_SETTING="outside")


async def shell(api, instance, command):
    """Run a command in a terminal, and return what it prints."""
    terminal, mark = await open_terminal(api, instance, columns=500), unique("mark")
    typed = f"stty -echo; echo {mark}''-; ({command}) 2>&1; echo -''{mark}; exit\r"
    await api.mutate("writeTerminal", "id", id=terminal, data=typed)
    text = "".join(part["data"] for part in await api.collect(OUTPUT, id=terminal))
    return re.search(f"(?s){mark}-(.*)-{mark}", text)[1].replace("\r", "").strip()
