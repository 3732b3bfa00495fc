"""Upgrades, their rollbacks, and operations that a killed server leaves half done."""

import os
from contextlib import contextmanager

import pytest

from tests.support.api import refused
from tests.support.lifecycle import (
    OPERATION,
    VERSIONED,
    get_file,
    last_operation,
    operations_of,
    put_file,
    remembered,
    restore,
    take_snapshot,
)
from tests.support.server import FAKE_OPENCLAW
from tests.support.waiting import eventually

OLD, NEW, BROKEN = "2026.9.5", "2026.9.6", "2099.1.1"


@pytest.fixture
async def server(new_server):
    return await new_server(ROOST_OPENCLAW_COMMAND=FAKE_OPENCLAW + VERSIONED).start()


def upgrade(api, instance, **fields):
    return api.mutate("upgradeInstance", "status", instanceId=instance, **fields)


async def running_version(api, instance):
    await api.wait_for_status(instance, "RUNNING")
    seen = await api.instance(instance, "release agentHealth { version }")
    assert seen["release"] == f"OpenClaw {seen['agentHealth']['version']}"
    return seen["agentHealth"]["version"]


@pytest.mark.databases("sqlite", "postgres")
async def test_an_upgrade_keeps_history_and_a_failed_one_is_rolled_back(server, model):
    api = server.admin
    workspace, owner = await api.new_workspace()
    instance = await api.running_instance(
        workspaceId=workspace, version=f" v{OLD}", config=model.config()
    )
    session = await api.session(instance)
    await api.send(session, "Apples first.", wait=True)
    for asker, version in ((api, "2026.7.35"), (api, "latest"), (owner, BROKEN)):
        error = await refused(upgrade(asker, instance, version=version))
        assert f"OpenClaw {version}. It can speak with {OLD} and {NEW}." in error.message

    assert await upgrade(api, instance, version=BROKEN) == {"status": "STARTING"}
    assert "Apples" in await remembered(api, model, session)  # which waits for the rollback
    failed = await last_operation(api, instance)
    assert (failed["status"], failed["step"]) == ("FAILED", "ROLLING_BACK")
    assert f"OpenClaw {BROKEN} did not pass its check" in failed["error"]
    assert failed["error"].endswith(f"The instance is back on OpenClaw {OLD}.")
    assert await running_version(api, instance) == OLD

    await upgrade(owner, instance)
    done = await last_operation(api, instance)
    assert (done["status"], await running_version(api, instance)) == ("SUCCEEDED", NEW)
    assert "Apples" in await remembered(api, model, session)
    assert (await refused(upgrade(api, instance, version=OLD))).reason == "DOWNGRADE"

    undone = await restore(api, done["snapshot"], withVersion=True)
    assert await running_version(api, instance) == OLD
    assert (await refused(restore(api, undone["snapshot"]))).reason == "NEWER_SNAPSHOT"


async def test_a_fleet_is_upgraded_in_turn_until_one_fails(server):
    api = server.admin
    stopped, faulty, last = [await api.create_instance(version=OLD) for _ in range(3)]
    current = await api.create_instance()
    await api.change("stop", stopped)
    await api.mutate("setCredential", "id", instanceId=faulty, key="FAULT", value=f"crash-on-{NEW}")
    cursor = await api.cursor_now()
    rollout = await api.mutate("upgradeInstances", f"instanceId {OPERATION}", atOnce=1)
    assert [each["instanceId"] for each in rollout] == [stopped, faulty, last]

    cancelled = await last_operation(api, last)
    name = (await api.instance(faulty))["name"]
    assert (cancelled["status"], cancelled["error"]) == (
        "CANCELLED",
        f"The rollout stopped at {name}.",
    )
    selection = "... on InstanceOperationChanged { instanceId operationStatus }"
    events = await api.events_since(cursor, selection, 13, "INSTANCE_OPERATION_CHANGED")
    begun = [each["instanceId"] for each in events if each["operationStatus"] == "RUNNING"]
    assert begun == [stopped] * 3 + [faulty] * 4
    assert [await running_version(api, each) for each in (faulty, last, current)] == [OLD, OLD, NEW]
    await api.wait_for_status(stopped, "STOPPED")
    assert (await api.instance(stopped, "release"))["release"] == f"OpenClaw {NEW}"


async def test_a_newer_roost_upgrades_the_instances_that_follow_its_version(server):
    api = server.admin
    following, stopped, pinned = [await api.running_instance(version=OLD) for _ in range(3)]
    await api.change("stop", stopped)
    await server.stop()
    # As a Roost that was pinned to the older version would have left them.
    server.sql("UPDATE instances SET is_version_pinned = FALSE WHERE id != $1", pinned)
    await server.start()
    assert (await last_operation(api, following))["status"] == "SUCCEEDED"
    assert [await running_version(api, each) for each in (following, pinned)] == [NEW, OLD]
    assert await operations_of(api, stopped) == []


@contextmanager
def stalled(archive):
    """Put a pipe in an archive's place, so that whoever reads it waits half-way."""
    content = archive.read_bytes()
    archive.unlink()
    os.mkfifo(archive)
    writer = os.open(archive, os.O_RDWR)
    try:
        os.write(writer, content[:100])
        yield
    finally:
        os.close(writer)
        archive.unlink()
        archive.write_bytes(content)


async def until_step(api, instance, step):
    async def is_there():
        latest = (await operations_of(api, instance))[0]
        return (latest["status"], latest["step"]) == ("RUNNING", step) and latest

    return await eventually(is_there)


async def test_operations_go_on_after_a_kill_at_each_step(server):
    api, instance = server.admin, await server.admin.running_instance(version=OLD)
    workspace = server.folder(instance) / "workspace"

    async def kill_and_start():
        await server.kill()
        await server.start()

    with (workspace / "large").open("wb") as file:
        file.truncate(1 << 30)  # which takes some seconds to pack
    begun = await api.mutate("createSnapshot", "id", instanceId=instance)
    (partial,) = await eventually(lambda: list(server.data_dir.glob("snapshots/*")))
    await server.kill()
    (workspace / "large").unlink()
    await server.start()
    assert (await last_operation(api, instance))["snapshot"] == begun | {"status": "READY"}
    assert not partial.exists()

    await api.wait_for_status(instance, "RUNNING")
    await put_file(api, instance, "note", "Then")
    snapshot = await take_snapshot(api, instance)
    await put_file(api, instance, "note", "Now")
    with stalled(*server.data_dir.glob(f"snapshots/{snapshot['id']}*")):
        await api.mutate("restoreSnapshot", "id", snapshotId=snapshot["id"])
        await eventually((workspace / ".roost-incoming").exists)
        await server.kill()
    await server.start()
    assert await get_file(api, instance, "note") == "Then"
    assert (await last_operation(api, instance))["status"] == "SUCCEEDED"

    await upgrade(api, instance, version=BROKEN)
    kept = (await until_step(api, instance, "CHECKING"))["snapshot"]
    await server.kill()
    with stalled(*server.data_dir.glob(f"snapshots/{kept['id']}*")):
        await server.start()
        await until_step(api, instance, "ROLLING_BACK")
        await server.kill()
    await server.start()
    assert "is back on" in (await last_operation(api, instance))["error"]
    assert (await running_version(api, instance), await get_file(api, instance, "note")) == (
        OLD,
        "Then",
    )

    await upgrade(api, instance, version=NEW)
    await kill_and_start()
    assert (await last_operation(api, instance))["status"] == "SUCCEEDED"
    assert await running_version(api, instance) == NEW


async def test_an_instance_is_deleted_in_the_middle_of_an_operation(server):
    api, instance = server.admin, await server.admin.running_instance()
    with (server.folder(instance) / "workspace/large").open("wb") as file:
        file.truncate(15 << 30)
    await api.mutate("createSnapshot", "id", instanceId=instance)
    waiting = await api.mutate("createSnapshot", "id", instanceId=instance)
    await eventually(lambda: list(server.data_dir.glob("snapshots/*")))
    cancel = (
        "mutation($id: ID!) { cancelInstanceOperation(id: $id) { status snapshot { id status } } }"
    )
    pending, running = await operations_of(api, instance)
    assert (await refused(api(cancel, id=running["id"]))).reason == "WRONG_STATUS"
    assert await api(cancel, id=pending["id"]) == {
        "status": "CANCELLED",
        "snapshot": waiting | {"status": "FAILED"},
    }
    await api.delete_instance(instance)
    assert not server.folder(instance).exists()
    await eventually(lambda: not list(server.data_dir.glob("snapshots/*")))
