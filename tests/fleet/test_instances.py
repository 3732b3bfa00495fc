import asyncio
import os
import shlex
import signal

import psutil
import pytest

from services.adapters.backends.local.folder import InstanceFolder, RunnerState
from services.adapters.backends.local.processes import recorded_processes
from tests.support.api import WORKSPACE_EVENTS, refused, unique
from tests.support.model import Hold
from tests.support.processes import of_living, those_where
from tests.support.proxy import ssh_proxy
from tests.support.server import FAKE_OPENCLAW
from tests.support.waiting import eventually

SIZES = """resources { cpuRequest cpuLimit memoryRequest memoryLimit }
    storage { state workspace homebrew browser }"""


def environment_of(server, instance):
    pid = server.runner_state(instance)["agent_pid"]
    return next(process for process in server.processes(instance) if process.pid == pid).environ()


async def test_the_life_of_an_instance_arrives_as_events(server, admin):
    async with admin.subscribe(WORKSPACE_EVENTS, after=await admin.cursor_now()) as stream:
        instance = await admin.running_instance(displayName="Bot Alpha")
        assert await admin.instance(" Bot-Alpha ", f"id displayName ssh {{ state }} {SIZES}") == {
            "id": instance,
            "displayName": "Bot Alpha",
            "ssh": {"state": "CONNECTED"},
            "resources": {
                "cpuRequest": "500m",
                "cpuLimit": "2000m",
                "memoryRequest": "1Gi",
                "memoryLimit": "4Gi",
            },
            "storage": {"state": "5Gi", "workspace": "5Gi", "homebrew": "10Gi", "browser": "5Gi"},
        }
        kept = server.folder(instance) / "workspace" / "kept.txt"
        kept.write_text("still here")

        assert (await admin.change("stop", instance))["status"] == "STOPPING"
        await admin.wait_for_status(instance, "STOPPED", ssh="DISCONNECTED")
        assert server.processes(instance) == []
        assert (await admin.change("stop", instance))["status"] == "STOPPED"

        assert (await admin.change("start", instance))["status"] == "STARTING"
        await admin.wait_for_status(instance, "RUNNING")
        before = server.runner_state(instance)["agent_pid"]
        assert (await admin.change("start", instance))["status"] == "RUNNING"
        assert (await admin.change("restart", instance))["status"] == "STARTING"
        await admin.wait_for_status(instance, "RUNNING")
        assert server.runner_state(instance)["agent_pid"] != before
        assert kept.read_text() == "still here"

        await admin.delete_instance(instance)
        assert (server.processes(instance), server.folder(instance).exists()) == ([], False)
        await stream.until(
            lambda e: (e["__typename"], e["instanceId"]) == ("InstanceDeleted", instance)
        )

    events = [event for event in stream.seen if event["instanceId"] == instance]
    statuses = [event["instanceStatus"] for event in events if "instanceStatus" in event]
    assert [s for s, before in zip(statuses, [None, *statuses], strict=False) if s != before] == [
        *("CREATING", "RUNNING", "STOPPING", "STOPPED", "STARTING", "RUNNING"),
        *("STARTING", "RUNNING", "DELETING"),
    ]
    ssh_states = [event["sshState"] for event in events if "sshState" in event]
    assert (ssh_states.count("CONNECTED"), ssh_states[-1]) == (3, "DISCONNECTED")


async def test_a_name_is_taken_once_however_it_is_spelled(admin):
    spellings = ["Café Müller", "  CAFE\u00a0muller ", "cafe\u0301-Mu\u0308ller"]
    attempts = (admin.create_instance(displayName=name) for name in spellings)
    results = await asyncio.gather(*attempts, return_exceptions=True)
    errors = [(error.code, error.field) for error in results if isinstance(error, Exception)]
    assert errors == [("CONFLICT", "displayName")] * 2
    assert await admin.instance("cafe-muller")


@pytest.mark.parametrize(
    ("fields", "field", "hint"),
    [
        ({"displayName": " \u200b "}, "displayName", "empty"),
        ({"displayName": "x" * 201}, "displayName", "200"),
        ({"displayName": "a\x1b[31m"}, "displayName", "U+001B"),
        ({"displayName": "a\x00"}, "displayName", "U+0000"),
        ({"displayName": "a\ud800"}, "displayName", "U+D800"),
        ({"resources": {"memoryLimit": "512m"}}, "memoryLimit", "did you mean 512Mi"),
        ({"resources": {"cpuRequest": "2", "cpuLimit": "1"}}, "cpuRequest", "above its limit"),
        ({"storage": {"state": "lots"}}, "state", "not an amount"),
        ({"config": "{\n  a: 1,\n  b 2\n}"}, "config", "line 3"),
        ({"config": "[1]"}, "config", "must be an object"),
    ],
)
async def test_bad_input_is_refused_with_its_cause(admin, fields, field, hint):
    error = await refused(admin.create_instance(**fields))
    assert (error.code, error.field) == ("BAD_USER_INPUT", field)
    assert hint in error.message
    assert await admin("{ instances { totalCount } }") == {"totalCount": 0}


async def test_an_agent_gets_a_clean_environment_and_a_heap_that_fits(new_server):
    server = await new_server(COMPANY_SECRET="hush", ROOST_SECRET_KEY="vault key").start()
    instance = await server.admin.running_instance(resources={"memoryLimit": "2 GiB"})
    other = await server.admin.running_instance()
    mine, theirs = environment_of(server, instance), environment_of(server, other)
    assert mine["NODE_OPTIONS"] == "--max-old-space-size=1433"
    for environment in server.environments():
        assert not {"COMPANY_SECRET", "ROOST_SECRET_KEY", "ROOST_ADMIN_TOKEN"} & set(environment)
    assert server.addresses() == {"127.0.0.1"}
    for name in ("OPENCLAW_GATEWAY_TOKEN", "OPENCLAW_STATE_DIR", "HOME"):
        assert mine[name] != theirs[name]


@pytest.mark.databases("sqlite")
async def test_an_agent_that_keeps_crashing_fails_with_its_last_words(admin):
    instance = await admin.running_instance()
    await admin.mutate("setCredential", "key", key="FAULT", value="crash", instanceId=instance)
    failed = await admin.wait_for_status(instance, "FAILED")
    assert "exited with code 1: it all went wrong" in failed["statusReason"]
    assert "Restart 3" in failed["statusReason"]
    assert failed["ssh"]["state"] == "CONNECTED"
    error = await refused(admin.ask(instance, "Hello?"))
    assert (error.code, error.reason) == ("UNAVAILABLE", "INSTANCE_NOT_RUNNING")
    assert "it all went wrong" in error.message

    await admin.mutate("setCredential", "key", key="FAULT", value="none", instanceId=instance)
    assert (await admin.wait_for_status(instance, "RUNNING"))["statusReason"] is None


@pytest.mark.databases("sqlite")
async def test_a_crash_loop_that_is_over_is_not_blamed_for_an_outage_of_ssh(server, admin):
    instance = await admin.running_instance()
    for status in ("STARTING", "STARTING", "FAILED"):
        async with admin.passing_through(instance, status):
            server.kill_agent(instance)
        await admin.wait_for_status(instance, "RUNNING")
    await eventually(lambda: not server.runner_state(instance)["failing"])
    recovered = await admin.cursor_now()
    async with ssh_proxy(server, instance) as proxy:
        proxy.is_swallowing = True  # so that the next attempt neither fails nor succeeds
        async with admin.subscribe(WORKSPACE_EVENTS, after=await admin.cursor_now()) as stream:
            proxy.cut()
            first = await stream.until(
                lambda e: e["instanceId"] == instance and "statusReason" in e
            )
        assert (first["instanceStatus"], first["statusReason"]) == (
            "STARTING",
            "The SSH connection was lost.",
        )
        turn = await admin.send(await admin.session(instance), "Hello?")
        proxy.mend()
        proxy.cut()
        assert (await admin.ended(turn))["status"] == "COMPLETED"
    async with admin.subscribe(WORKSPACE_EVENTS, after=recovered) as stream:
        await stream.until(lambda event: event["cursor"] == first["cursor"])
    assert [event for event in stream.seen if "killed" in (event.get("statusReason") or "")] == []


async def test_a_killed_runner_is_replaced_and_leaves_no_stray(server, admin):
    instance = await admin.running_instance()
    old = {process.pid for process in server.processes(instance)}
    async with admin.passing_through(instance, "STARTING"):
        os.kill(server.runner_state(instance)["pid"], signal.SIGKILL)
    await admin.wait_for_status(instance, "RUNNING")
    new = {process.pid for process in server.processes(instance)}
    assert (len(new), new & old) == (2, set())


@pytest.mark.parametrize("ending", ["stop", "kill the runner", "kill the agent"])
async def test_processes_whose_environment_is_hidden_are_ended_too(new_server, ending):
    """As on macOS, where Node's title overwrites the environment that others can read."""
    # After a crash, only its session still ties a helper to the instance.
    helper = "sleep 600" if ending == "kill the agent" else "setsid sleep 600"
    script = f'[ "$1" = gateway ] && {{ {helper} & }}; exec {FAKE_OPENCLAW} "$@"'
    command = shlex.join(["env", "-u", "ROOST_INSTANCE_DIR", "sh", "-c", script, "sh"])
    server = await new_server(ROOST_OPENCLAW_COMMAND=command).start()
    state = server.runner_state(instance := await server.admin.running_instance())
    agent = psutil.Process(state["agent_pid"])
    hidden = [agent, *agent.children()]
    try:
        assert [process.name() for process in hidden[1:]] == ["sleep"]
        if ending == "stop":
            await server.admin.change("stop", instance)
        else:
            os.kill(state["pid" if ending == "kill the runner" else "agent_pid"], signal.SIGKILL)
        await eventually(lambda: not those_where(lambda p: p.status() != "zombie", hidden), 30)
    finally:
        of_living(psutil.Process.kill, hidden)


def test_a_later_process_with_the_agents_id_is_left_alone(tmp_path):
    folder, this = InstanceFolder(tmp_path), psutil.Process()
    for age, is_the_agent in ((0, True), (60, False)):
        started_at = this.create_time() - age
        folder.write_runner_state(RunnerState(1, "", 0, this.pid, agent_started_at=started_at))
        assert (this in recorded_processes(folder)) == is_the_agent


async def test_a_restart_after_a_kill_fulfils_what_was_wanted(new_server):
    server = await new_server().start()
    admin = server.admin
    adopted, orphaned, stopped = [await admin.running_instance() for _ in range(3)]
    doomed = await admin.running_instance()
    before = {name: server.runner_state(name) for name in (adopted, orphaned)}
    await admin.change("stop", stopped)
    await admin("mutation($id: ID!) { deleteInstance(id: $id) }", id=doomed)
    fresh = await admin.create_instance()
    await server.kill()
    os.kill(before[orphaned]["pid"], signal.SIGKILL)

    await server.start()
    for instance in (adopted, orphaned, fresh):
        await admin.wait_for_status(instance, "RUNNING")
    await admin.wait_for_status(stopped, "STOPPED")
    await eventually(lambda: not server.folder(doomed).exists())
    assert server.runner_state(adopted) == before[adopted]
    old_agent = before[orphaned]["agent_pid"]
    await eventually(lambda: old_agent not in [process.pid for process in server.processes()])
    await eventually(lambda: len(server.processes()) == 3 * 2)


async def test_stopping_ends_running_and_queued_turns(admin, model):
    instance, hold = await admin.running_instance(config=model.config()), Hold()
    session = await admin.session(instance)
    running = await admin.send(session, model.script(hold).prompt)
    queued = await admin.send(session, "And then?", whenBusy="QUEUE")
    await hold.reached.wait()
    await admin.change("stop", instance)
    assert "stopped" in (await admin.ended(running))["error"]
    assert "was not run" in (await admin.ended(queued))["error"]
    assert "startInstance" in (await refused(admin.send(session, "Hello?"))).message


@pytest.mark.parametrize("keep_data", [False, True])
async def test_deleting_takes_files_and_sessions_unless_told_to_keep_them(
    server, admin, model, keep_data
):
    name = unique("bot")
    instance = await admin.running_instance(displayName=name, config=model.config())
    session = await admin.session(instance)
    await admin.send(session, model.script("Remember me.").prompt, wait=True)
    await admin.send(session, model.script(Hold()).prompt)
    await admin.delete_instance(instance, keep_data)

    assert (server.folder(instance) / "workspace").exists() == keep_data
    kept = await admin.node("Session", session, "instance { id } turns { nodes { status } }")
    if keep_data:
        statuses = [{"status": "COMPLETED"}, {"status": "FAILED"}]
        assert kept == {"instance": None, "turns": {"nodes": statuses}}
        assert (await refused(admin.send(session, "Hello?"))).reason == "SESSION_CLOSED"
    else:
        assert kept is None
    assert await admin.create_instance(displayName=name) != instance


async def test_lists_page_both_ways(admin):
    instance = await admin.create_instance()
    newest_first = [await admin.session(instance) for _ in range(5)][::-1]
    query = """query($i: ID, $first: Int, $after: String, $last: Int, $before: String) {
        sessions(instanceId: $i, first: $first, after: $after, last: $last, before: $before) {
            totalCount nodes { id } edges { cursor node { id } }
            pageInfo { hasNextPage hasPreviousPage startCursor endCursor } } }"""

    async def page(**arguments):
        found = await admin(query, i=instance, **arguments)
        assert [edge["node"] for edge in found["edges"]] == found["nodes"]
        return [node["id"] for node in found["nodes"]], found["pageInfo"], found["totalCount"]

    ids, info, total = await page(first=2)
    assert (ids, total) == (newest_first[:2], 5)
    assert (info["hasPreviousPage"], info["hasNextPage"]) == (False, True)
    await admin.session(instance)  # which moves no later page
    ids, info, _ = await page(first=3, after=info["endCursor"])
    assert (ids, info["hasNextPage"]) == (newest_first[2:], False)
    ids, info, _ = await page(last=1, before=info["startCursor"])
    assert (ids, info["hasPreviousPage"]) == (newest_first[1:2], True)

    assert (await refused(page(first=201))).field == "first"
    assert (await refused(page(first=-1))).field == "first"
    assert (await refused(page(after="nonsense"))).reason == "CURSOR_INVALID"
    elsewhere = "query($c: String) { instances(after: $c) { totalCount } }"
    assert (await refused(admin(elsewhere, c=info["endCursor"]))).reason == "CURSOR_INVALID"
