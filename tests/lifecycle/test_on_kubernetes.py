"""Sleep, snapshots and upgrades on a real control plane, with the image's own sshd."""

import pytest

from tests.support.api import refused
from tests.support.kubernetes.node_pod import MISSING_IMAGE
from tests.support.lifecycle import (
    download,
    files_in,
    get_file,
    last_operation,
    put_file,
    remembered,
    restore,
    take_snapshot,
    upload_snapshot,
)
from tests.support.replicas import running_replicas
from tests.support.waiting import eventually

pytestmark = pytest.mark.databases("sqlite")


async def test_a_snapshot_moves_between_the_backends(namespace, new_server, model):
    local = (await new_server().start()).admin
    source = await local.running_instance()
    await put_file(local, source, "note", "From the laptop")
    archive = await download(local, await take_snapshot(local, source))

    api = (await new_server(**namespace.environment).start()).admin
    instance = await api.running_instance(config=model.config())
    operation = await restore(api, await upload_snapshot(api, archive), instanceId=instance)
    assert (operation["error"], await get_file(api, instance, "note")) == (None, "From the laptop")
    session = await api.session(instance)
    await api.send(session, "Apples first.", wait=True)
    await put_file(api, instance, "note", "From the pod")
    pod = await namespace.pod(instance)
    archive = await download(api, await take_snapshot(api, instance))
    assert await namespace.pod(instance) is pod
    await restore(local, await upload_snapshot(local, archive), instanceId=source)
    assert await get_file(local, source, "note") == "From the pod"

    await api.mutate("updateInstance", "id", id=instance, sleepAfterSeconds=1)
    await api.wait_for_status(instance, "ASLEEP")
    assert "pods" not in await namespace.counts(instance)
    asleep = files_in(await download(api, await take_snapshot(api, instance)))
    assert asleep["workspace/note"] == b"From the pod"
    assert "Apples" in await remembered(api, model, session)


async def test_a_pod_is_upgraded_rolled_back_and_cloned(namespace, new_server):
    async def image():
        await api.wait_for_status(instance, "RUNNING")
        return (await namespace.pod(instance)).container["image"]

    server = await new_server(**namespace.environment, ROOST_AGENT_IMAGE="agent:1").start()
    api, instance = server.admin, await server.admin.running_instance()
    await put_file(api, instance, "note", "Kept")
    by_version = api.mutate("upgradeInstance", "id", instanceId=instance, version="2026.9.6")
    assert "Pass `image`" in (await refused(by_version)).message
    await api.mutate("upgradeInstance", "id", instanceId=instance, image=MISSING_IMAGE)
    failed = await last_operation(api, instance)
    assert ("cannot be pulled" in failed["error"], await image()) == (True, "agent:1")

    server.environment["ROOST_AGENT_IMAGE"] = "agent:2"
    await server.restart()

    async def has_moved():
        return (await last_operation(api, instance))["release"] == "agent:2"

    await eventually(has_moved)
    assert ((await last_operation(api, instance))["status"], await image()) == (
        "SUCCEEDED",
        "agent:2",
    )
    clone = await api.mutate("cloneInstance", "id release", instanceId=instance, displayName="Twin")
    assert (clone["release"], await get_file(api, clone["id"], "note")) == ("agent:2", "Kept")


async def test_replicas_refuse_snapshots_that_only_one_could_read(namespace, postgres, tmp_path):
    url = await postgres.new_database(migrated=True)
    async with running_replicas(tmp_path, url, **namespace.environment) as (server, _):
        instance = await server.admin.create_instance()
        error = await refused(server.admin.mutate("createSnapshot", "id", instanceId=instance))
    assert (error.reason, "ROOST_SNAPSHOT_URL" in error.message) == ("NOT_CONFIGURED", True)
