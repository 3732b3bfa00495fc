"""`roost serve` on a real control plane with a simulated node, through GraphQL."""

import asyncio
import base64

import pytest

from tests.support.api import LOGS, refused
from tests.support.kubernetes import fixtures
from tests.support.model import Hold
from tests.support.sandbox import shell, with_stubbed_resolver
from tests.support.waiting import eventually

pytestmark = pytest.mark.databases("sqlite")

cluster = fixtures.cluster


@pytest.fixture
async def kube_server(namespace, new_server):
    return await new_server(**namespace.environment).start()


async def until_status(api, instance, status, reason):
    """Wait for a status whose reason has these words, or that has no reason."""

    async def has_it():
        seen = await api.instance(instance)
        has_reason = reason in (seen["statusReason"] or "") if reason else not seen["statusReason"]
        return seen["status"] == status and has_reason

    await eventually(has_it)


async def until_new_pod(namespace, api, instance, old_pod):
    await eventually(lambda: any(p.runs and p is not old_pod for p in namespace.node.pods.values()))
    await api.wait_for_status(instance, "RUNNING")


@pytest.mark.databases("sqlite", "postgres")
async def test_an_instance_is_created_used_stopped_and_deleted(namespace, kube_server, model):
    api = kube_server.admin
    instance = await api.running_instance(config=model.config())
    assert (await api.ask(instance, model.script("Hello.").prompt))["content"] == "Hello."
    pod = await namespace.pod(instance)
    async with api.subscribe(LOGS, id=instance) as stream:
        await stream.next()
        pod.runs[-1].print(b"a new line")
        await stream.until(lambda batch: "a new line" in [line["text"] for line in batch["lines"]])

    await pod.exec("sh", "-c", "echo kept > /data/workspace/note")
    await api.change("stop", instance)
    await api.wait_for_status(instance, "STOPPED")
    assert (await namespace.only("deployments", instance))["spec"]["replicas"] == 0
    await api.change("start", instance)
    await api.wait_for_status(instance, "RUNNING")
    pod, writes = await namespace.pod(instance), namespace.writes
    assert (await pod.exec("cat", "/data/workspace/note")).stdout == "kept\n"

    await kube_server.restart()
    assert (await api.ask(instance, model.script("Again.").prompt))["content"] == "Again."
    assert (await namespace.pod(instance), namespace.writes) == (pod, writes)

    await api.delete_instance(instance)
    assert await namespace.counts(instance) == {}


async def test_a_pod_has_only_the_proxy_unless_its_network_is_open(
    namespace, new_server, internet, tmp_path
):
    async def directions():
        return (await namespace.only("networkpolicies", instance))["spec"]["policyTypes"]

    options = with_stubbed_resolver(tmp_path, internet)
    api = (await new_server(**options, **namespace.environment).start()).admin
    instance = await api.running_instance()
    seen = await api.instance(instance, "isolation egress { mode }")
    assert seen == {"isolation": "POD", "egress": {"mode": "PUBLIC"}}
    assert await directions() == ["Ingress", "Egress"]
    assert await shell(api, instance, "curl -sS public.test") == "Hello from public.test."
    private = f"curl -sS wiki.private.test:{internet.port}"
    assert "only an administrator" in await shell(api, instance, private)

    pod = await namespace.pod(instance)
    await api.mutate("setEgressPolicy", "id", instanceId=instance, mode="OPEN")
    await until_new_pod(namespace, api, instance, pod)
    assert await directions() == ["Ingress"]
    assert await shell(api, instance, "echo [$http_proxy]") == "[]"


async def test_an_owner_changes_sizes_and_image(namespace, kube_server):
    _, owner = await kube_server.admin.new_workspace()
    instance = await owner.running_instance(config="{ tools: { deny: ['ls'] } }")
    first_pod = await namespace.pod(instance)
    changes = {"resources": {"memoryLimit": "2 GiB"}, "storage": {"workspace": "8Gi"}}
    await owner.mutate(
        "updateInstance", "image", id=instance, image=" example.test/agent:2 ", **changes
    )
    await until_new_pod(namespace, owner, instance, first_pod)
    container = (await namespace.pod(instance)).container
    assert container["image"] == "example.test/agent:2"
    assert container["resources"]["limits"]["memory"] == "2Gi"
    assert await namespace.claim_sizes(instance) == ["28Gi"]
    assert await owner.mutate("updateInstance", "image", id=instance, image=None) == {"image": None}

    async def has_default_image():
        (container,) = (await namespace.pod_template(instance))["containers"]
        return container["image"].startswith("roost-agent:")

    await eventually(has_default_image)
    assert (
        await refused(owner.mutate("updateInstance", "id", id=instance, image="a b"))
    ).field == "image"


async def test_storage_that_a_quota_refuses_is_explained_and_retried(namespace, kube_server, model):
    async def resize(workspace):
        await api.mutate("updateInstance", "id", id=instance, storage={"workspace": workspace})

    api = kube_server.admin
    await namespace.set_storage_quota("26Gi")
    instance = await api.create_instance(config=model.config(), storage={"workspace": "500Gi"})
    await until_status(api, instance, "FAILED", "exceeded quota")
    await resize("5Gi")
    await until_status(api, instance, "RUNNING", None)
    assert "can only grow" in str(await refused(resize("4Gi")))

    await resize("50Gi")
    await until_status(api, instance, "RUNNING", "cannot grow from 25Gi to 70Gi")
    assert (await api.ask(instance, model.script("Hello.").prompt))["content"] == "Hello."
    await resize("10Gi")
    await until_status(api, instance, "RUNNING", "to 30Gi. Kubernetes answered 403")
    await namespace.set_storage_quota("30Gi")
    await until_status(api, instance, "RUNNING", None)
    assert await namespace.claim_sizes(instance) == ["30Gi"]


async def test_kubectl_cannot_jam_an_instance(namespace, kube_server):
    api = kube_server.admin
    instance = await api.running_instance()
    deployment = f"deployment/{(await namespace.only('deployments', instance))['metadata']['name']}"
    await namespace.kubectl("rollout", "pause", deployment)
    await until_status(api, instance, "RUNNING", "rollout is paused")
    await api.change("restart", instance)
    resume = f"`kubectl -n {namespace.name} rollout resume {deployment}`"
    await until_status(api, instance, "FAILED", resume)
    await namespace.kubectl("rollout", "resume", deployment)
    await until_status(api, instance, "RUNNING", None)

    await namespace.kubectl("set", "env", deployment, "OPENCLAW_GATEWAY_TOKEN=by-hand")
    await api.change("stop", instance)
    await until_status(api, instance, "STOPPED", None)
    await api.change("start", instance)
    await until_status(api, instance, "RUNNING", None)
    assert "by-hand" not in str(await namespace.pod_template(instance))


async def test_settings_choose_the_node_and_the_runtime(namespace, new_server):
    await namespace.api.create("runtimeclasses", namespace.name, handler="runsc")
    node = f"nodes/{namespace.node.name}"
    taint = {"key": "dedicated", "value": "agents", "effect": "NoSchedule"}
    await namespace.api.patch(node, {"spec": {"taints": [taint]}})
    server = await new_server(
        ROOST_RUNTIME_CLASS=namespace.name,
        ROOST_NODE_SELECTOR="example.test/pool=agents",
        ROOST_TOLERATIONS="dedicated=agents:NoSchedule, spot",
        ROOST_IMAGE_PULL_SECRETS="registry, mirror",
        **namespace.environment,
    ).start()
    instance = await server.admin.create_instance()
    await until_status(server.admin, instance, "CREATING", "didn't match Pod's node affinity")
    await namespace.api.patch(node, {"metadata": {"labels": {"example.test/pool": "agents"}}})
    await server.admin.wait_for_status(instance, "RUNNING")
    pod = (await namespace.pod(instance)).spec
    assert pod["runtimeClassName"] == namespace.name
    assert pod["imagePullSecrets"] == [{"name": "registry"}, {"name": "mirror"}]
    assert len(namespace.writes) == 6


async def test_a_rotation_waits_for_the_kubelet_and_holds_in_a_new_pod(
    namespace, kube_server, model
):
    api = kube_server.admin
    instance = await api.running_instance(config=model.config())

    async def keys_in_secret():
        secret = await namespace.only("secrets", instance)
        return base64.b64decode(secret["data"]["authorized_keys"]).splitlines()

    async def has_both_keys():
        return len(await keys_in_secret()) == 2

    (old,) = await keys_in_secret()
    namespace.node.refreshes_volumes = False
    rotating = asyncio.ensure_future(api.ssh("rotateSshKey", instance))
    await eventually(has_both_keys)
    assert (await api.ask(instance, model.script("Meanwhile.").prompt))["content"] == "Meanwhile."
    assert not rotating.done()
    await namespace.node.resume()
    assert await rotating == {"success": True}

    first_pod = await namespace.pod(instance)
    await api.change("restart", instance)
    await until_new_pod(namespace, api, instance, first_pod)
    keys = (await namespace.pod(instance)).path("/etc/roost/ssh") / "authorized_keys"
    accepted = keys.read_bytes().splitlines()
    assert accepted == await keys_in_secret() != [old]
    assert len(accepted) == 1
    assert await api.ssh("testSsh", instance) == {"success": True}


async def test_outages_stop_neither_a_start_nor_a_turn(cluster, new_server, model):
    """On the fake API server, which can answer 503 while it keeps a port-forward open."""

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
