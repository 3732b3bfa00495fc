"""`roost serve` on the fake cluster, through GraphQL."""

from tests.support.api import LOGS
from tests.support.kubernetes import fixtures
from tests.support.kubernetes.apiserver import GROUPS
from tests.support.model import Hold
from tests.support.waiting import eventually

cluster, kube_server = fixtures.cluster, fixtures.kube_server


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
