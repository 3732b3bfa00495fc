"""Starts that are slow, that fail or that wait, and which of them a config is blamed for."""

import json
import os
import signal
import socket
import time
from contextlib import AsyncExitStack
from types import SimpleNamespace

import pytest

from services.adapters.backends.local.start_queue import StartQueue
from services.adapters.openclaw.console import explain_exit, is_crash, is_permanent, is_refusal
from services.common.loose_json import Json
from services.fleet.config import reload_watcher
from tests.support.api import WORKSPACE_EVENTS
from tests.support.faulty_start import StartFaults
from tests.support.kubernetes import fixtures, kubelet
from tests.support.waiting import eventually

pytestmark = pytest.mark.databases("sqlite")

cluster = fixtures.cluster

# In the words of OpenClaw 2026.9.6.
LEASE = "state lease heartbeat did not become ready (phase=startup, trigger=timeout)"
INVALID = 'Gateway failed to start: Invalid config at /c.json:\n<root>: Unrecognized key: "x"'
NEWER = "state database /s.sqlite uses schema 19; this build supports 18; writer build unknown."
QUEUED = "Waiting for other agents on this machine to finish starting."


@pytest.fixture
def faults(tmp_path):
    return StartFaults(tmp_path)


@pytest.fixture(params=["local", "kubernetes"])
def backend_settings(request, faults, monkeypatch, cluster):
    if request.param == "local":
        return {"ROOST_OPENCLAW_COMMAND": faults.command}
    monkeypatch.setattr(kubelet, "FAKE_OPENCLAW", faults.command)
    return cluster.environment


def needing_restart(model, name):
    return model.config(agents={"defaults": {"model": f"test/{name}"}}, env={"vars": {"M": name}})


async def until_reason(api, instance, words):
    async def says_it():
        seen = await api.instance(instance)
        return words in (seen["statusReason"] or "") and seen

    return await eventually(says_it)


async def model_that_answers(api, model, instance):
    await api.wait_for_status(instance, "RUNNING")
    script = model.script("Hi.")
    assert (await api.ask(instance, script.prompt))["error"] is None
    return script.requests[0]["model"]


@pytest.mark.parametrize(
    ("code", "printed", "cause"),
    [
        (78, LEASE, "could not get the lease"),
        (1, f"Gateway failed to start: {LEASE}", "could not get the lease"),
        (78, f"Gateway failed to start: Invalid config at /c: {LEASE}", "could not get the lease"),
        (78, "OpenClaw startup migration lease was lost before", "could not get the lease"),
        (78, "OpenClaw startup migrations are already running for this", "in use by another"),
        (78, "Another gateway (pid 7) already owns this state directory", "in use by another"),
        (78, "database is locked", "in use by another"),
        (78, "ENOSPC: no space left on device, copyfile", "disk is full"),
        (78, "gateway requires session store migration. Invalid input", "migrate its own data"),
        (78, "persisted database readiness could not be verified", "migrate its own data"),
        (78, "OpenClaw migration inputs changed during startup (authored", "changed as it started"),
        (78, "Invalid config at /c.json: <root>: JSON5 parse failed", "could not read"),
        (78, NEWER, "from a newer OpenClaw"),
        (78, "Refusing to bind gateway to lan without auth.", "refused to start (exit code 78)"),
        (78, "", "refused to start (exit code 78)"),
        (1, "another gateway instance is already listening on ws://", "port was taken"),
        (-9, INVALID, "killed by signal 9"),
    ],
)
def test_an_exit_that_is_no_fault_of_the_config(code, printed, cause):
    reason = explain_exit(code, printed.splitlines())
    assert cause in reason
    assert (is_refusal(reason), is_crash(reason)) == (False, False)
    assert is_permanent(reason) == (printed == NEWER)


@pytest.mark.parametrize(
    ("code", "printed"),
    [
        (78, INVALID),
        (78, 'Run "openclaw doctor --fix" to repair the config, then retry.'),  # all a pod may keep
        (78, 'OpenClaw config is invalid; run "openclaw doctor --fix" before startup.'),
        (78, "OpenClaw config is invalid\nProblem:" + "\n  - a.b: too small" * 10),
        (1, "Gateway failed to start: Startup failed: required secrets are unavailable."),
    ],
)
def test_an_exit_that_names_the_config(code, printed):
    assert is_refusal(explain_exit(code, printed.splitlines()))


def test_an_earlier_complaint_about_the_config_does_not_explain_a_crash():
    assert is_crash(explain_exit(1, ["Invalid config at /c.json: reload skipped", "it broke"]))


async def test_only_a_fault_of_the_config_rolls_it_back(
    new_server, backend_settings, faults, model
):
    api = (await new_server(**backend_settings).start()).admin
    instance = await api.running_instance(config=needing_restart(model, "m1"))
    assert await model_that_answers(api, model, instance) == "m1"

    faults.exit_with(78, LEASE)
    await api.configure(instance, needing_restart(model, "m2"))
    reason = (await api.wait_for_status(instance, "FAILED"))["statusReason"]
    assert reason.startswith("The agent could not get the lease")
    assert LEASE in reason
    for code, message in ((78, NEWER), (1, "it all went wrong")):
        faults.exit_with(code, message)
        await api.change("restart", instance)
        assert message[:-1] in (await api.wait_for_status(instance, "FAILED"))["statusReason"]
    assert await api.instance(instance, "config { revision }") == {"config": {"revision": 2}}

    async with api.subscribe(WORKSPACE_EVENTS, after=await api.cursor_now()) as stream:
        faults.exit_with(78, INVALID)
        await api.change("restart", instance)
        event = await stream.until(lambda event: event["__typename"] == "InstanceConfigRolledBack")
    assert event["failedRevision"] == 2
    assert event["reason"].startswith("The agent refused its config")


async def test_a_start_over_its_time_limit_keeps_its_config(
    new_server, backend_settings, faults, model
):
    api = (await new_server(ROOST_AGENT_START_SECONDS="0.5", **backend_settings).start()).admin
    instance = await api.running_instance(config=needing_restart(model, "m1"))
    assert await model_that_answers(api, model, instance) == "m1"
    faults.hang()
    await api.configure(instance, needing_restart(model, "m2"))
    seen = await until_reason(api, instance, "has not answered for 0.5 seconds")
    assert seen["status"] == "FAILED"
    assert "ROOST_AGENT_START_SECONDS" in seen["statusReason"]
    faults.mend()
    assert await model_that_answers(api, model, instance) == "m2"


async def test_the_kubelet_allows_a_start_its_time(cluster, new_server):
    server = await new_server(ROOST_AGENT_START_SECONDS="901", **cluster.environment).start()
    probe = cluster.pod(await server.admin.running_instance()).container["startupProbe"]
    assert probe["periodSeconds"] * probe["failureThreshold"] == 905


async def test_agents_start_in_turn(new_server, faults):
    server = new_server(ROOST_OPENCLAW_COMMAND=faults.command, ROOST_MAX_CONCURRENT_STARTS="1")
    api = (await server.start()).admin
    crashed = await api.running_instance()

    def begun(*instances):
        return [i for i in instances if server.runner_state(i)["agent_pid"]]

    faults.hang()
    first = await api.create_instance()
    await until_reason(api, first, "Waiting for the agent to answer")
    second = await api.create_instance()
    assert (await until_reason(api, second, QUEUED))["status"] == "CREATING"
    server.kill_agent(crashed)
    assert "killed by signal 9" in (await until_reason(api, crashed, QUEUED))["statusReason"]
    assert begun(first, second, crashed) == [first]

    faults.hang(second, crashed)
    await api.wait_for_status(first, "RUNNING")
    assert await eventually(lambda: begun(second, crashed)) == [second]
    os.kill(server.runner_state(second)["pid"], signal.SIGKILL)  # which frees its slot
    await until_reason(api, second, QUEUED)
    await eventually(lambda: begun(crashed))

    assert await server.stop() == 0
    faults.hang()
    await server.start()
    everyone = (first, second, crashed)

    async def two_wait():
        return [(await api.instance(i))["statusReason"] for i in everyone].count(QUEUED) == 2

    await eventually(two_wait)
    assert len(await eventually(lambda: begun(*everyone))) == 1
    faults.mend()
    for instance in everyone:
        await api.wait_for_status(instance, "RUNNING")


async def test_a_stuck_start_loses_its_slot_and_a_wait_for_one_is_not_timed(new_server, faults):
    limits = {"ROOST_MAX_CONCURRENT_STARTS": "1", "ROOST_AGENT_START_SECONDS": "1"}
    server = await new_server(ROOST_OPENCLAW_COMMAND=faults.command, **limits).start()
    api = server.admin
    faults.hang()
    async with StartQueue(server.folder(".starts"), at_once=1).slot(pytest.fail):
        instances = [await api.create_instance() for _ in range(2)]
        for instance in instances:
            await until_reason(api, instance, QUEUED)
        freed = time.monotonic()
    for instance in instances:
        await until_reason(api, instance, "has not answered for 1 seconds")
    assert time.monotonic() - freed >= 2  # the second had its own limit, after that of the first
    assert all(server.runner_state(instance)["agent_pid"] for instance in instances)


async def test_a_frozen_runner_does_not_hold_up_the_queue(tmp_path):
    queue, waits = StartQueue(tmp_path, at_once=1), []
    async with AsyncExitStack() as frozen:
        await frozen.enter_async_context(queue.slot(pytest.fail))
        (entry,) = tmp_path.glob("*.entry")

        def stop_renewing():
            waits.append(True)
            os.utime(entry, (0, 0))

        async with queue.slot(stop_renewing):
            assert waits == [True]


async def test_an_agent_keeps_its_ports_unless_one_is_taken(server, admin):
    def urls():
        (environment,) = (e for e in server.environments(instance) if "ROOST_TOOLS_URL" in e)
        return environment["ROOST_TOOLS_URL"], environment["ROOST_OFFLINE_MODEL_URL"]

    async def urls_after(verb):
        await admin.change(verb, instance)
        await admin.wait_for_status(instance, "RUNNING")
        return urls()

    instance = await admin.running_instance()
    tools, offline_model = urls()
    assert (await admin.ask(instance, "Hello?"))["status"] == "COMPLETED"  # which uses a port
    assert await urls_after("restart") == (tools, offline_model)

    await admin.change("stop", instance)
    await admin.wait_for_status(instance, "STOPPED")
    port = int(offline_model.removesuffix("/v1").rpartition(":")[2])
    with socket.create_server(("127.0.0.1", port)):
        moved = await urls_after("start")
        assert (moved[0], moved[1] == offline_model) == (tools, False)
        assert "offline model" in (await admin.ask(instance, "Hello?"))["content"]
    assert any(f"Port {port}, of the offline" in line for line in await admin.log_lines(instance))
    assert await urls_after("restart") == moved


async def test_a_runner_of_the_first_release_is_adopted_and_corrected(new_server):
    server = await new_server().start()
    instance = await server.admin.running_instance()
    await server.kill()
    released = ("pid", "boot", "ssh_port", "agent_pid", "last_exit", "failing")
    state = {key: server.runner_state(instance)[key] for key in released}
    file = server.folder(instance) / "runner.json"
    file.write_text(json.dumps(state))
    (server.folder(instance) / "ports.json").unlink()
    await server.start()
    assert (await server.admin.ask(instance, "Hello?"))["status"] == "COMPLETED"
    assert server.runner_state(instance) == state

    refusal = f"The agent refused its config: {LEASE}. Restart 1 follows after 1 s."
    await server.kill()
    down = {"agent_pid": None, "last_exit": refusal, "failing": True}
    file.write_text(json.dumps(state | down))
    await server.start()
    reason = (await server.admin.wait_for_status(instance, "FAILED"))["statusReason"]
    assert reason.startswith("The agent could not get the lease")


class ConfigHolder:
    """A gateway that answers `config.get` as told, on a clock that the test sets."""

    boot_id = "boot"

    def __init__(self, monkeypatch):
        self.now, self.state = 0, {}
        monkeypatch.setattr(reload_watcher, "time", SimpleNamespace(monotonic=lambda: self.now))

    def has(self, stamp):
        self.state = {"valid": True, "config": {"ui": {"seamColor": stamp}}}

    async def call(self, *_):
        return Json(self.state)

    async def checked_after(self, seconds, watcher, stamp):
        await watcher.check(self, stamp)
        self.now += seconds
        return await watcher.check(self, stamp)


async def test_a_config_that_is_slow_to_arrive_is_not_refused(monkeypatch):
    gateway, watcher = (
        ConfigHolder(monkeypatch),
        reload_watcher.ConfigReloadWatcher(file_may_lag=True),
    )
    gateway.has("old")
    assert not await gateway.checked_after(20, watcher, "new")
    assert "New turns wait" in watcher.problem
    assert await gateway.checked_after(200, watcher, "new")
    assert ("has not taken up" in watcher.problem, watcher.refusal) == (True, None)
    gateway.has("new")
    assert await gateway.checked_after(20, watcher, "new")
    assert watcher.problem is None


async def test_a_config_is_not_refused_for_the_faults_of_the_one_before(monkeypatch):
    gateway, watcher = (
        ConfigHolder(monkeypatch),
        reload_watcher.ConfigReloadWatcher(file_may_lag=True),
    )
    gateway.state = {"valid": False, "issues": [{"path": "tools", "message": "no"}]}
    assert await gateway.checked_after(5, watcher, "wrong")
    assert watcher.refusal == "The agent refused its config: tools: no"
    assert not await gateway.checked_after(90, watcher, "mended")
    gateway.has("mended")
    assert await watcher.check(gateway, "mended")
    assert watcher.refusal is None
