"""`roost serve` on the fake cluster, through GraphQL."""

import asyncio
import base64

import pytest

from tests.support.api import LOGS, refused
from tests.support.kubernetes import fixtures
from tests.support.kubernetes.apiserver import GROUPS
from tests.support.model import Hold
from tests.support.waiting import eventually

pytestmark = pytest.mark.databases("sqlite")

cluster, kube_server = fixtures.cluster, fixtures.kube_server


@pytest.mark.databases("sqlite", "postgres")
async def test_an_instance_is_created_used_stopped_and_deleted(cluster, kube_server, model):
    api = kube_server.admin
    instance = await api.running_instance(config=model.config())
    assert (await api.ask(instance, model.script("Hello.").prompt))["content"] == "Hello."
    async with api.subscribe(LOGS, id=instance) as stream:
        await stream.next()
        cluster.pod(instance).runs[-1].print(b"a new line")
        await stream.until(lambda batch: batch["lines"][-1]["text"] == "a new line")

    note = cluster.pod(instance).path("/data/workspace") / "note"
    note.write_text("kept")
    await api.change("stop", instance)
    await api.wait_for_status(instance, "STOPPED")
    assert cluster.only("deployments", instance)["spec"]["replicas"] == 0
    await api.change("start", instance)
    await api.wait_for_status(instance, "RUNNING")
    assert note.read_text() == "kept"

    pod, writes = cluster.pod(instance), len(cluster.writes)
    await kube_server.restart()
    assert (await api.ask(instance, model.script("Again.").prompt))["content"] == "Again."
    assert (cluster.pod(instance), len(cluster.writes)) == (pod, writes)

    await api.delete_instance(instance)
    assert [item for plural in GROUPS for item in cluster.store.all(plural)] == []


async def test_outages_stop_neither_a_start_nor_a_turn(cluster, new_server, model):
    async def backend_is_down():
        return (await server.get("/health")).status_code == 503

    cluster.go_down()
    server = await new_server(**cluster.environment).start()
    api = server.admin
    assert await backend_is_down()
    instance = await api.create_instance(config=model.config())
    assert "503" in (await api.wait_for_status(instance, "FAILED"))["statusReason"]
    cluster.come_back()
    await api.wait_for_status(instance, "RUNNING")

    script = model.script("Before ", hold := Hold(), "and after.")
    turn = await api.send(await api.session(instance), script.prompt)
    await eventually(hold.reached.is_set)
    lists = cluster.requests.count(("list", "pods"))
    cluster.go_down()
    await eventually(lambda: cluster.requests.count(("list", "pods")) > lists + 1)
    assert await backend_is_down()
    hold.release()
    assert (await api.ended(turn))["content"] == "Before and after."
    assert (await api.instance(instance))["status"] == "RUNNING"


@pytest.mark.databases("sqlite")
async def test_an_owner_changes_sizes_and_image(cluster, kube_server):
    _, owner = await kube_server.admin.new_workspace()
    instance = await owner.running_instance(config="{ tools: { deny: ['ls'] } }")
    first_pod = cluster.pod(instance)
    changes = {"resources": {"memoryLimit": "2 GiB"}, "storage": {"workspace": "8Gi"}}
    await owner.mutate(
        "updateInstance", "image", id=instance, image=" example.test/agent:2 ", **changes
    )
    await eventually(lambda: cluster.store.all("pods") and cluster.pod(instance) is not first_pod)
    await owner.wait_for_status(instance, "RUNNING")

    def container():
        return cluster.only("deployments", instance)["spec"]["template"]["spec"]["containers"][0]

    assert (container()["image"], container()["resources"]["limits"]["memory"]) == (
        "example.test/agent:2",
        "2Gi",
    )
    claims = cluster.store.all("persistentvolumeclaims")
    sizes = sorted(claim["spec"]["resources"]["requests"]["storage"] for claim in claims)
    assert sizes == ["10Gi", "5Gi", "5Gi", "8Gi"]
    assert await owner.mutate("updateInstance", "image", id=instance, image=None) == {"image": None}
    await eventually(lambda: container()["image"].startswith("roost-agent:"))
    assert (
        await refused(owner.mutate("updateInstance", "id", id=instance, image="a b"))
    ).field == "image"


async def test_a_rotation_waits_for_the_kubelet_and_holds_in_a_new_pod(cluster, kube_server, model):
    api = kube_server.admin
    instance = await api.running_instance(config=model.config())

    def keys_in_secret():
        return base64.b64decode(
            cluster.only("secrets", instance)["data"]["authorized_keys"]
        ).splitlines()

    (old,) = keys_in_secret()
    cluster.controllers.refreshes_volumes = False
    rotating = asyncio.ensure_future(api.ssh("rotateSshKey", instance))
    await eventually(lambda: len(keys_in_secret()) == 2)
    assert (await api.ask(instance, model.script("Meanwhile.").prompt))["content"] == "Meanwhile."
    assert not rotating.done()
    cluster.controllers.refreshes_volumes = True
    cluster.store.stir()
    assert await rotating == {"success": True}

    await api.change("restart", instance)
    await api.wait_for_status(instance, "RUNNING")
    accepted = (
        (cluster.pod(instance).path("/etc/roost/ssh") / "authorized_keys").read_bytes().splitlines()
    )
    assert accepted == keys_in_secret() != [old]
    assert len(accepted) == 1
    assert await api.ssh("testSsh", instance) == {"success": True}
