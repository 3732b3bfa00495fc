import base64
import shlex

import pytest

from tests.support.api import Api, refused
from tests.support.processes import those_where
from tests.support.server import ROOST
from tests.support.sessions import act
from tests.support.terminals import OUTPUT, open_terminal, shown, type_in, until_shown
from tests.support.waiting import eventually

ENDING = "status exitCode closeReason"


def sleepers(server, instance):
    return len(those_where(lambda each: each.name() == "sleep", server.processes(instance)))


async def test_a_terminal_is_a_real_one_and_keeps_its_scrollback(fake_bot):
    api, server = fake_bot.api, fake_bot.server
    terminal = await open_terminal(api, fake_bot.id, columns=100, rows=30)
    await type_in(
        api, terminal, "tty; stty size; basename $PWD; npm --version; echo 你好$((1+1))\r"
    )
    async with api.subscribe(OUTPUT, id=terminal) as first:
        await until_shown(first, "你好2")
    assert "/dev/pts/" in shown(first)
    assert "30 100\r\nworkspace\r\n11." in shown(first)

    await api.mutate("resizeTerminal", "id", id=terminal, columns=50, rows=10)
    await type_in(api, terminal, "sleep 600\r")
    await eventually(lambda: sleepers(server, fake_bot.id))
    await type_in(api, terminal, base64.b64encode(b"\x03").decode(), isBase64=True)
    await eventually(lambda: not sleepers(server, fake_bot.id))
    await type_in(api, terminal, "stty size; nohup sleep 600 >/dev/null & exit 7\r")
    rest = await api.collect(OUTPUT, id=terminal, after=first.seen[-1]["cursor"])
    whole = "".join(item["data"] for item in await api.collect(OUTPUT, id=terminal))
    assert whole == shown(first) + "".join(item["data"] for item in rest)
    assert "10 50" in whole
    ending = await api.node("Terminal", terminal, ENDING)
    assert ending == {"status": "CLOSED", "exitCode": 7, "closeReason": "The shell ended."}
    assert not sleepers(server, fake_bot.id)
    assert (await refused(type_in(api, terminal, "x"))).reason == "TERMINAL_CLOSED"
    assert "stty" not in str(server.sql("SELECT * FROM terminal_chunks"))
    entries = await api.audit("details", instanceId=fake_bot.id, eventTypes=["TERMINAL_SESSION"])
    assert entries[1] == {"details": f"{terminal} was opened."}


@pytest.mark.databases("sqlite")
async def test_a_terminal_is_its_openers_and_goes_with_their_right(server, admin, team):
    for api in (team.member, team.owner):  # since this one is on the server's own machine
        assert (await refused(open_terminal(api, team.instance))).code == "FORBIDDEN"
    other = await admin.new_user(workspaceId=team.workspace, isAdmin=True)
    terminal = await open_terminal(other, team.instance)
    await type_in(other, terminal, "trap '' HUP; sleep 600\r")
    await eventually(lambda: sleepers(server, team.instance))
    assert (await refused(type_in(admin, terminal, "x"))).code == "FORBIDDEN"
    assert (await refused(admin.collect(OUTPUT, id=terminal))).code == "FORBIDDEN"
    async with other.subscribe(OUTPUT, id=terminal) as stream:
        await stream.next()
        allow = 'mutation($i: ID!) { setAllowedSourceIps(instanceId: $i, ips: "192.0.2.1") { id } }'
        await admin(allow, i=team.instance)
        assert (await refused(stream.rest())).reason == "IP_RESTRICTED"
    await act(admin, "banUser", other.user["id"])
    await eventually(lambda: not sleepers(server, team.instance))


async def test_keys_and_hang_ups_work_where_the_server_ignores_those_signals(new_server, tmp_path):
    command = tmp_path / "roost-in-the-background"
    command.write_text(f"#!/bin/sh\ntrap '' HUP INT QUIT\nexec {shlex.quote(ROOST)} \"$@\"\n")
    command.chmod(0o700)
    server = await new_server(command=str(command)).start()
    api = server.admin
    instance = await api.running_instance()
    terminal = await open_terminal(api, instance)
    await type_in(api, terminal, "sleep 600\r")
    await eventually(lambda: sleepers(server, instance))
    await type_in(api, terminal, "\x03")
    await eventually(lambda: not sleepers(server, instance))
    await type_in(api, terminal, "trap '' HUP; sleep 600\r")
    await eventually(lambda: sleepers(server, instance))
    await act(api, "closeTerminal", terminal)
    await eventually(lambda: not sleepers(server, instance))


@pytest.mark.databases("postgres")
async def test_any_replica_serves_a_terminal_and_an_idle_one_is_closed(new_server, model):
    settings = {"ROOST_TERMINAL_IDLE_SECONDS": "3"}
    owner = await new_server(**settings).start()
    instance = await owner.admin.running_instance(config=model.config())
    other = new_server(**owner.environment)
    other.data_dir = owner.data_dir
    api = Api(await other.start(), owner.admin.token)
    terminal = await open_terminal(api, instance)
    async with api.subscribe(OUTPUT, id=terminal) as stream:
        await type_in(api, terminal, "seq 100000; sleep 600 &\r")
        await stream.rest()
    assert "".join(f"{n}\r\n" for n in range(1, 100_001)) in shown(stream)
    assert "idle for 3 seconds" in (await api.node("Terminal", terminal, ENDING))["closeReason"]
    await eventually(lambda: not sleepers(owner, instance))

    lost = await open_terminal(api, instance)
    await type_in(api, lost, "while :; do echo busy; sleep 1; done\r")
    async with api.subscribe(OUTPUT, id=lost) as stream:
        await until_shown(stream, "busy\r\nbusy")
        await owner.stop()
        await stream.rest()
    assert (await api.node("Terminal", lost, ENDING))["closeReason"] == "Its connection was lost."
