"""Agents that misbehave. Each gives a clear cause, and never a hang."""

import os
import signal

import asyncssh
import pytest

from tests.support.agents import create_agent
from tests.support.api import TURN_EVENTS, kinds_in, refused, text_in
from tests.support.model import Hold, Think, Tool
from tests.support.proxy import ssh_proxy
from tests.support.waiting import eventually


async def faulty_instance(admin, model, fault):
    instance = await admin.create_instance(config=model.config())
    await admin.mutate("setCredential", "key", key="FAULT", value=fault, instanceId=instance)
    return instance


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("old-protocol", "protocol 4"),
        ("no-scopes", "scope operator.admin"),
        ("no-plugin", "did not load the plugin roost-confinement"),
    ],
)
@pytest.mark.databases("sqlite")
async def test_a_gateway_that_cannot_be_worked_with(admin, model, fault, cause):
    instance = await faulty_instance(admin, model, fault)
    turn = await admin.ask(instance, "Hello?")
    assert turn["status"] == "FAILED"
    assert cause in turn["error"]
    assert cause in (await admin.wait_for_status(instance, "FAILED"))["statusReason"]


@pytest.mark.databases("postgres")  # whose rows tell which transaction wrote them
async def test_calls_without_a_result_are_failed_a_few_at_a_time(server, admin, model):
    instance = await faulty_instance(admin, model, "open-calls")
    turn = await admin.ask(instance, model.script("Done.").prompt)
    assert (turn["status"], turn["content"]) == ("COMPLETED", "Done.")
    seen = await admin.turn(turn, "session { id messages(first: 200) { nodes { role status } } }")
    messages = seen["session"]["messages"]["nodes"]
    assert [m["status"] for m in messages if m["role"] == "TOOL"] == ["INCOMPLETE"] * 100
    sizes = "SELECT count(*) FROM events WHERE stream_id = $1 GROUP BY xmin::text"
    assert max(size for (size,) in server.sql(sizes, seen["session"]["id"])) <= 50


@pytest.mark.databases("sqlite")
async def test_a_refused_prompt(admin, model):
    turn = await admin.ask(await faulty_instance(admin, model, "refuse"), "Hello?")
    assert (turn["status"], turn["error"]) == ("FAILED", "not today")


@pytest.mark.databases("sqlite")
async def test_a_run_that_the_gateway_failed_to_begin_is_begun_again(admin, model):
    script = model.script("Second try.")
    turn = await admin.ask(await faulty_instance(admin, model, "false-start"), script.prompt)
    assert (turn["status"], turn["content"], script.starts) == ("COMPLETED", "Second try.", 1)


async def unanswered_prompt(server, instance, script):
    """A turn whose prompt the gateway has not accepted, and the file that lets it."""
    turn = await server.admin.send(await server.admin.session(instance), script.prompt)
    await eventually((server.folder(instance) / "home" / "asked").exists)
    return turn, server.folder(instance) / "home" / "go"


@pytest.mark.databases("sqlite")
async def test_no_turn_ends_while_its_run_may_still_begin(server, admin, model):
    slow_start, slow_cancel, slow_model = [
        await faulty_instance(admin, model, fault) for fault in ("slow-accept", "slow-accept", "no")
    ]
    late, unwanted = model.script("Late."), model.script(Hold(), "Never.")
    turn, go = await unanswered_prompt(server, slow_start, late)
    cancelled, go_too = await unanswered_prompt(server, slow_cancel, unwanted)
    waiting = await admin.send(await admin.session(slow_model), model.script(Hold()).prompt)
    assert (await admin.cancel(cancelled))["status"] == "RUNNING"
    # This comes once a later turn has been quiet for as long as Roost waits before it asks.
    async with admin.subscribe(TURN_EVENTS, id=waiting["id"]) as stream:
        delay = await stream.until(lambda event: event["__typename"] == "ModelDelayed")
    assert (delay["model"], (await admin.turn(turn))["status"]) == ("test/m1", "RUNNING")

    go.touch()
    go_too.touch()
    assert ((await admin.ended(turn))["content"], late.starts) == ("Late.", 1)
    assert (await admin.ended(cancelled))["status"] == "CANCELLED"
    await eventually(lambda: unwanted.hung_up or not unwanted.starts)


async def test_a_gateway_that_never_takes_a_prompt_is_restarted(new_server, model):
    server, script = await new_server(ROOST_AGENT_WAIT_SECONDS="10").start(), model.script("Once.")
    instance = await faulty_instance(server.admin, model, "slow-accept")
    await server.admin.wait_for_status(instance, "RUNNING")
    turn, _ = await unanswered_prompt(server, instance, script)
    assert ((await server.admin.ended(turn))["content"], script.starts) == ("Once.", 1)


async def jammed_behind_a_turn(admin, model):
    """An instance that can begin no more runs, the turn that it still runs, and that one's hold."""
    instance, hold = await faulty_instance(admin, model, "jam"), Hold()
    running = await admin.send(await admin.session(instance), model.script(hold, "Whole.").prompt)
    await hold.reached.wait()
    return instance, running, hold


async def await_restart(server, turn):
    query = "SELECT id FROM turns WHERE id = $1 AND awaits_restart"
    await eventually(lambda: server.sql(query, turn["id"]))


async def test_a_jammed_gateway_is_restarted_at_the_cost_of_no_turn(server, admin, model):
    instance, running, hold = await jammed_behind_a_turn(admin, model)
    script, unwanted = model.script("At last."), model.script("Never.")
    members = ["main", (await create_agent(admin, instance))["id"]]
    stuck = await admin.send(await admin.session(instance), script.prompt)
    in_group = await admin.send(await admin.session(instance, memberIds=members), unwanted.prompt)
    for turn in stuck, in_group:
        await await_restart(server, turn)

    assert (await admin.cancel(in_group))["status"] == "CANCELLED"
    events = await admin.collect(TURN_EVENTS, id=in_group["id"])
    assert kinds_in(events)[-3:] == ["ActorStarted", "ActorEnded", "TurnEnded"]
    hold.release()
    assert (await admin.ended(running))["content"] == "Whole."
    events = await admin.collect(TURN_EVENTS, id=stuck["id"])
    assert kinds_in(events) == ["TurnStarted", "TextDelta", "TurnEnded"]
    assert (text_in(events), script.starts, unwanted.starts) == ("At last.", 1, 0)


@pytest.mark.databases("sqlite")
async def test_a_turn_that_awaits_a_restart_ends_when_the_instance_stops(server, admin, model):
    instance, _, _ = await jammed_behind_a_turn(admin, model)
    stuck = await admin.send(await admin.session(instance), "Hello?")
    await await_restart(server, stuck)
    await admin.change("stop", instance)
    assert "is stopped" in (await admin.ended(stuck))["error"]


async def test_a_turn_that_awaits_a_restart_outlives_the_server(new_server, model):
    server, script = await new_server().start(), model.script("At last.")
    instance, _, hold = await jammed_behind_a_turn(server.admin, model)
    stuck = await server.admin.send(await server.admin.session(instance), script.prompt)
    await await_restart(server, stuck)
    await server.kill()
    hold.release()
    await server.start()
    assert ((await server.admin.ended(stuck))["content"], script.starts) == ("At last.", 1)


async def test_a_cut_run_that_the_gateway_takes_up_late_is_aborted(server, admin, model):
    instance = await faulty_instance(admin, model, "late-resume")
    session, hold = await admin.session(instance), Hold()
    cut = await admin.send(session, model.script(hold).prompt)
    await hold.reached.wait()
    server.kill_agent(instance)
    assert (await admin.ended(cut))["status"] == "FAILED"

    turn = await admin.ended(await admin.send(session, model.script("Next.").prompt))
    assert (turn["error"], turn["content"]) == (None, "Next.")
    assert await admin.node("Session", session, "turns { totalCount }") == {
        "turns": {"totalCount": 2}
    }


async def test_repeated_and_malformed_frames_change_nothing(admin, model):
    script = model.script(Think("Hm."), "A", Tool("read", {"path": "SOUL.md"}), "B", "B", "\x00")
    turn = await admin.ask(await faulty_instance(admin, model, "noise"), script.prompt)
    events = await admin.collect(TURN_EVENTS, id=turn["id"])
    assert turn["content"] == text_in(events) == "A\n\nBB\ufffd"
    assert [event["__typename"] for event in events if "text" not in event] == [
        *("TurnStarted", "ToolCalled", "ToolReturned", "TurnEnded")
    ]


@pytest.mark.databases("sqlite")
async def test_a_run_whose_end_is_never_announced(admin, model):
    instance = await faulty_instance(admin, model, "silent-end")
    turn = await admin.ask(instance, model.script("Quietly.").prompt)
    assert (turn["status"], turn["content"]) == ("COMPLETED", "Quietly.")


@pytest.mark.databases("sqlite")
async def test_a_run_that_ignores_its_abort(admin, model):
    hold, session = Hold(), await admin.session(await faulty_instance(admin, model, "deaf"))
    turn = await admin.send(session, model.script(hold).prompt)
    await hold.reached.wait()
    assert (await admin.cancel(turn))["status"] == "CANCELLED"
    assert kinds_in(await admin.collect(TURN_EVENTS, id=turn["id"])) == ["TurnStarted", "TurnEnded"]
    assert (await admin.send(session, model.script("Next.").prompt, wait=True))[
        "content"
    ] == "Next."


async def test_turns_give_up_on_ssh_but_the_link_does_not(new_server, model):
    server = await new_server(ROOST_AGENT_WAIT_SECONDS="1").start()
    admin, hold = server.admin, Hold()
    instance = await admin.running_instance(config=model.config())
    async with ssh_proxy(server, instance) as proxy:
        running = await admin.send(await admin.session(instance), model.script(hold).prompt)
        await hold.reached.wait()
        proxy.cut(refuse=True)
        await admin.wait_for_status(instance, "STARTING")
        waiting = await admin.send(await admin.session(instance), "Hello?")
        assert "could not be reached" in (await admin.ended(running))["error"]
        assert "was not run" in (await admin.ended(waiting))["error"]
        assert (await admin.wait_for_status(instance, "FAILED"))["ssh"]["state"] == "FAILED"
        proxy.mend()
        await admin.wait_for_status(instance, "RUNNING")


@pytest.mark.databases("sqlite")
async def test_keepalives_notice_a_frozen_ssh_server(server, admin):
    instance = await admin.running_instance()
    runner = server.runner_state(instance)["pid"]
    os.kill(runner, signal.SIGSTOP)
    try:
        await admin.wait_for_status(instance, "STARTING", timeout=90, ssh="RECONNECTING")
    finally:
        os.kill(runner, signal.SIGCONT)
    await admin.wait_for_status(instance, "RUNNING")


@pytest.mark.databases("sqlite")
async def test_another_instances_host_key_is_refused(server, admin):
    instance, impostor = await admin.running_instance(), await admin.running_instance()
    async with ssh_proxy(server, instance) as proxy:
        true_port, proxy.target_port = proxy.target_port, server.runner_state(impostor)["ssh_port"]
        proxy.cut()
        failed = await admin.wait_for_status(instance, "FAILED")
        assert "host key" in failed["statusReason"]
        assert "host key" in (await refused(admin.ask(instance, "Hello?"))).message
        proxy.target_port = true_port


@pytest.mark.databases("sqlite")
async def test_the_ssh_endpoint_admits_only_its_key_and_forwards_only_to_its_gateway(server, admin):
    instance = await admin.running_instance()
    key = asyncssh.generate_private_key("ssh-ed25519")

    def connect():
        port = server.runner_state(instance)["ssh_port"]
        options = {"client_keys": [key], "known_hosts": None, "agent_path": None, "config": None}
        return asyncssh.connect("127.0.0.1", port, username="agent", **options)

    with pytest.raises(asyncssh.PermissionDenied):
        await connect()
    with (server.folder(instance) / "authorized_keys").open("ab") as keys:
        keys.write(key.export_public_key())
    async with connect() as connection:
        await connection.open_connection("127.0.0.1", 18789)
        with pytest.raises(asyncssh.ChannelOpenError):
            await connection.open_connection("127.0.0.1", server.port)
