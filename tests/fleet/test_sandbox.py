"""What a sandboxed instance can and cannot reach, and how an instance gets its sandbox."""

import os
import shutil
import signal
import sys
from pathlib import Path

import psutil
import pytest

from tests.support.api import refused
from tests.support.model import Hold
from tests.support.sandbox import sandboxing, shell
from tests.support.server import ADMIN_TOKEN
from tests.support.terminals import open_terminal
from tests.support.waiting import eventually

pytestmark = pytest.mark.databases("sqlite")

ISOLATION = "isolation isolationAdvice"
READ = "query($i: ID!, $p: String!) { instanceFile(instanceId: $i, path: $p) { text } }"


def update(api, instance, selection=ISOLATION, **fields):
    return api.mutate("updateInstance", selection, id=instance, **fields)


async def test_a_command_sees_nothing_of_the_server_or_of_another_instance(sandboxed, model):
    owner, instance, server = sandboxed.owner, sandboxed.instance, sandboxed.owner.server
    other = await server.admin.running_instance(config=model.config())
    assert await owner.instance(instance, ISOLATION) == {
        "isolation": "SANDBOX",
        "isolationAdvice": None,
    }
    assert (await owner.ask(instance, model.script("Inside.").prompt))["content"] == "Inside."
    assert await shell(owner, instance, "id -un; pwd") == "agent\n/instance/workspace"

    hidden = [server.data_dir, server.folder(other), Path(__file__), "/etc/shadow", "/run/user"]
    assert all(Path(path).exists() for path in hidden[:-1])
    probes = "; ".join(f"test -e {path} && echo {path}" for path in [*hidden, "/usr/bin/env"])
    assert await shell(owner, instance, probes) == "/usr/bin/env"
    in_home = await shell(owner, instance, f"find {Path.home()} -maxdepth 1 -type f 2>/dev/null")
    assert in_home == ""

    everything = await shell(owner, instance, "cat /proc/*/environ /proc/*/cmdline | tr '\\0' ' '")
    assert "fake_openclaw.py" in everything
    for secret in (ADMIN_TOKEN, "secret-of-the-proxy", other, "stub_resolver.py serve"):
        assert secret not in everything

    connects = "; ".join(
        f"(: > /dev/tcp/127.0.0.1/{port}) 2>/dev/null && echo {port}"
        for port in (server.port, 18789)
    )
    assert await shell(owner, instance, connects) == "18789"
    assert await shell(owner, instance, "tail -n +3 /proc/net/dev | grep -o '^ *lo:'") == "lo:"
    assert await shell(owner, instance, "tail -n +2 /proc/net/route") == ""


async def test_a_command_can_write_only_where_roost_opens_nothing(sandboxed):
    owner, instance = sandboxed.owner, sandboxed.instance
    found = await shell(
        owner,
        instance,
        "find / -maxdepth 3 '(' -path /proc -o -path /dev ')' -prune -o ! -type l ! -type s "
        "-writable -print -prune 2>/dev/null | sort",
    )
    writable = ["/instance/home", "/instance/state", "/instance/workspace", "/tmp"]
    assert found.split() == writable
    for path in ("workspace", "ssh.sock", "runner.json"):
        assert await shell(owner, instance, f"mv /instance/{path} /tmp/ && echo MOVED") != "MOVED"
        assert (owner.server.folder(instance) / path).exists()


async def test_links_that_an_agent_leaves_lead_nowhere_outside(sandboxed, model, tmp_path):
    owner, instance = sandboxed.owner, sandboxed.instance
    (outside := tmp_path / "outside").mkdir()
    (outside / "secret").write_text("The server's.")
    places = ("workspace/out", "home/out", "state/roost-plugins", "state/extensions")
    links = "; ".join(f"ln -sT {outside} /instance/{place}" for place in places)
    locked = "mkdir -p /tmp/a/b ~/a/b; chmod 0 /tmp/a ~/a"
    assert await shell(owner, instance, f"{links}; ln -s {outside} /tmp/out; {locked}") == ""

    await refused(owner(READ, i=instance, p="out/secret"))
    async with owner.passing_through(instance, "RUNNING"):
        await owner.change("restart", instance)
    assert (await owner.ask(instance, model.script("Again.").prompt))["content"] == "Again."
    assert await shell(owner, instance, "ls -A /tmp | grep -x -e a -e out") == ""
    await owner.delete_instance(instance)
    assert not owner.server.folder(instance).exists()
    assert {path.name: path.read_text() for path in outside.iterdir()} == {
        "secret": "The server's."
    }


async def test_an_owner_has_the_rights_that_a_pod_gives(sandboxed, model):
    owner, instance, admin = sandboxed.owner, sandboxed.instance, sandboxed.owner.server.admin
    own = await owner.running_instance(config="{ tools: {} }")
    await owner.configure(own, "{ tools: { deny: ['browser'] } }")
    await owner.mutate("setCredential", "key", key="GIT_SSH_COMMAND", value="x", instanceId=own)
    assert (await refused(open_terminal(sandboxed.member, instance))).code == "FORBIDDEN"
    assert (await refused(owner.create_instance(isolation="NONE"))).code == "FORBIDDEN"
    assert (await refused(admin.create_instance(isolation="POD"))).field == "isolation"
    assert (await refused(update(admin, instance, isolation="NONE"))).reason == "WAS_SANDBOXED"

    loose = await admin.running_instance(workspaceId=sandboxed.workspace, isolation="NONE")
    assert (await refused(open_terminal(owner, loose))).code == "FORBIDDEN"
    assert (await refused(owner.configure(loose, "{ tools: {} }"))).code == "FORBIDDEN"
    for_all = owner.mutate("setCredential", "key", key="GIT_SSH_COMMAND", value="x")
    assert (await refused(for_all)).code == "FORBIDDEN"
    assert (await refused(update(owner, loose, isolation="SANDBOX"))).code == "FORBIDDEN"


async def test_the_largest_process_is_killed_over_the_memory_limit(sandboxed, model):
    owner = sandboxed.owner
    sizes = {"memoryRequest": "256Mi", "memoryLimit": "256Mi"}
    instance = await owner.server.admin.running_instance(
        workspaceId=sandboxed.workspace, config=model.config(), resources=sizes
    )
    hog = f"{sys.executable} -c 'import time; kept = b\"x\" * (300 << 20); time.sleep(50)'"
    assert (await shell(owner, instance, f"{hog}; echo $?")).endswith("137")
    assert (await owner.ask(instance, model.script("Alive.").prompt))["content"] == "Alive."
    assert any("held to 256 MiB" in line for line in await owner.log_lines(instance))


@pytest.mark.databases("sqlite", "postgres")
async def test_a_switch_waits_for_a_turn_and_keeps_files_and_history(sandboxed, model):
    owner, admin = sandboxed.owner, sandboxed.owner.server.admin
    instance = await admin.running_instance(
        workspaceId=sandboxed.workspace, config=model.config(), isolation="NONE"
    )
    assert "updateInstance" in (await owner.instance(instance, ISOLATION))["isolationAdvice"]
    await admin.mutate("writeInstanceFile", "path", instanceId=instance, path="a", text="Kept.")
    session, hold = await admin.session(instance), Hold()
    first = model.script(hold, "Before the switch.")
    turn = await admin.send(session, first.prompt)
    await hold.reached.wait()

    assert "next start" in (await update(admin, instance, isolation="SANDBOX"))["isolationAdvice"]
    assert (await refused(open_terminal(owner, instance))).code == "FORBIDDEN"
    hold.release()
    assert (await admin.ended(turn))["content"] == "Before the switch."
    second = model.script("After.")
    assert (await admin.send(session, second.prompt, wait=True))["content"] == "After."
    assert first.prompt in str(second.requests[0])
    assert (await owner.instance(instance, ISOLATION))["isolationAdvice"] is None
    assert await shell(owner, instance, "cat /instance/workspace/a") == "Kept."


async def test_a_sandbox_is_adopted_and_never_does_without(new_server, internet, model, tmp_path):
    (programs := tmp_path / "programs").mkdir()
    options = sandboxing(tmp_path, internet)
    (programs / "bwrap").symlink_to(shutil.which("bwrap"))
    server = await new_server(**options, PATH=str(programs)).start()
    assert "without a sandbox" not in server.log
    admin, hold = server.admin, Hold()
    instance = await admin.running_instance(config=model.config())
    turn = await admin.send(await admin.session(instance), model.script(hold, "Whole.").prompt)
    await hold.reached.wait()
    processes = server.runner_state(instance)
    await server.kill()
    hold.release()
    await server.start()
    assert (await admin.ended(turn))["content"] == "Whole."
    assert server.runner_state(instance) == processes

    async def is_replaced():
        return sum("Starting the agent" in line for line in await admin.log_lines(instance)) == 2

    os.kill(processes["pid"], signal.SIGKILL)
    await eventually(lambda: not psutil.pid_exists(processes["agent_pid"]))
    await eventually(is_replaced)
    assert (await admin.ask(instance, model.script("Anew.").prompt))["content"] == "Anew."
    assert await server.stop() == 0
    await eventually(lambda: server.processes() == [])

    (programs / "bwrap").unlink()
    await server.start()
    command = "sudo apt install bubblewrap"
    assert command in server.log
    assert command in (await admin.wait_for_status(instance, "FAILED"))["statusReason"]
    assert server.processes() == []
    assert (await refused(admin.create_instance(isolation="SANDBOX"))).reason == "NO_SANDBOX"
    plain = await admin.instance(await admin.running_instance(), ISOLATION)
    assert (plain["isolation"], command in plain["isolationAdvice"]) == ("NONE", True)

    (programs / "bwrap").symlink_to(shutil.which("bwrap"))
    await admin.change("start", instance)
    await admin.wait_for_status(instance, "RUNNING")
