"""The Kubernetes backend, with the real client, against the fake API server."""

import asyncio
import json
from contextlib import aclosing
from dataclasses import replace

import pytest

from services.adapters.backends.interface import BackendError, InstanceRef, Phase
from services.adapters.backends.kubernetes.backend import KubernetesBackend
from services.adapters.backends.kubernetes.connect import connect
from services.adapters.ssh.errors import SshRefusedError
from services.adapters.ssh.keys import generate_private_key, public_key_of
from services.common.errors import SetupError
from services.common.quantities import Resources, Storage
from tests.support.certificate import make_certificate
from tests.support.kubernetes import fixtures
from tests.support.kubernetes.apiserver import GROUPS, NAMESPACE, TOKEN
from tests.support.kubernetes.controllers import CLAIMS, MISSING_IMAGE
from tests.support.kubernetes.driver import config_with, drive, kubernetes_backend, new_spec
from tests.support.waiting import eventually

cluster = fixtures.cluster


@pytest.fixture
async def driver(cluster):
    async with drive(await kubernetes_backend(cluster.kubeconfig, watch_seconds=2)) as driver:
        yield driver


def counts(cluster, spec):
    found = {plural: len(cluster.store.all(plural, spec.ref.id)) for plural in GROUPS}
    return {plural: count for plural, count in found.items() if count}


def sizes(cluster):
    return {
        claim["spec"]["resources"]["requests"]["storage"] for claim in cluster.store.all(CLAIMS)
    }


def saying(words):
    return lambda seen: words in (seen.reason or "")


async def test_a_fleet_at_rest_causes_no_writes_even_from_a_new_roost(cluster, driver):
    spec = new_spec(resources=Resources("1000m", "2000m", "1024Mi", "1.5Gi"))
    await driver.up(spec)
    assert len(cluster.writes) == 9
    async with drive(await kubernetes_backend(cluster.kubeconfig)) as second:
        for backend in (driver.backend, second.backend):
            await backend.apply(spec)
        assert len(cluster.writes) == 9


async def test_the_pod_is_confined_and_only_roost_reaches_it(cluster, driver):
    await driver.up(spec := new_spec())
    assert counts(cluster, spec) == dict.fromkeys(GROUPS, 1) | {CLAIMS: 4}
    pod = cluster.pod(spec.ref.id)
    assert pod.spec["automountServiceAccountToken"] is False
    assert pod.container["securityContext"]["readOnlyRootFilesystem"]
    assert "host_key" not in json.dumps(pod.container)
    assert {"name": "NODE_OPTIONS", "value": "--max-old-space-size=2867"} in pod.container["env"]
    service = cluster.only("services", spec.ref.id)["spec"]
    assert (service["type"], [port["port"] for port in service["ports"]]) == ("ClusterIP", [2222])
    assert service["publishNotReadyAddresses"]
    (rule,) = cluster.only("networkpolicies", spec.ref.id)["spec"]["ingress"]
    assert rule["from"] == [{"podSelector": {"matchLabels": {"app.kubernetes.io/name": "roost"}}}]


async def test_instances_with_the_same_longest_name_stay_apart(cluster, driver):
    specs = [new_spec(ref=InstanceRef(f"inst_{n}", "9" * 40), running=False) for n in (1, 2)]
    for spec in specs:
        await driver.backend.apply(spec)
    await driver.remove(specs[0].ref)
    assert counts(cluster, specs[0]) == {}
    assert counts(cluster, specs[1])["deployments"] == 1
    await driver.remove(specs[1].ref, keep_data=True)
    assert counts(cluster, specs[1]) == {CLAIMS: 4}


async def test_drift_is_reported_and_repaired(cluster, driver):
    await driver.up(spec := new_spec())
    edits = {
        "services": lambda item: item["spec"].update(type="NodePort"),
        "networkpolicies": lambda item: item["spec"]["ingress"][0]["from"][0].update(
            namespaceSelector={}
        ),
        "secrets": lambda item: item["data"].update(authorized_keys=""),
        "configmaps": lambda item: item["metadata"]["labels"].pop("app.kubernetes.io/managed-by"),
        "deployments": lambda item: item["spec"].update(replicas=0),
    }

    def content(plural):
        items = cluster.store.all(plural, spec.ref.id)
        return [(i["metadata"]["labels"], i.get("spec"), i.get("data")) for i in items]

    for plural, edit in edits.items():
        wanted = content(plural)
        cluster.edit(plural, spec.ref.id, edit)
        assert content(plural) != wanted
        await driver.reach(spec, lambda _, p=plural, w=wanted: content(p) == w)
        cluster.delete(plural, spec.ref.id)
        await driver.reach(spec, lambda _, p=plural, w=wanted: content(p) == w)


async def test_secrets_in_a_config_reach_the_agent_but_not_the_config_map(cluster, driver):
    spec = new_spec(config=config_with(env={"KEY": "sk-first"}))
    before = await driver.up(spec)
    file = cluster.pod(spec.ref.id).path("/etc/openclaw") / "openclaw.json"
    assert file.read_text() == spec.config
    assert "sk-first" not in json.dumps(cluster.store.all("configmaps"))
    for config in (config_with(env={"KEY": "sk-second"}), config_with()):
        await driver.backend.apply(replace(spec, config=config))
        await eventually(lambda config=config: file.read_text() == config)
    assert "openclaw.json" not in cluster.only("secrets", spec.ref.id)["data"]
    assert await driver.backend.observe(spec.ref) == before


async def test_claims_grow_once_bound_and_never_shrink(cluster, driver):
    cluster.controllers.binds_claims = False
    spec = new_spec(storage=Storage(*["1Gi"] * 4))
    seen = await driver.reach(spec, lambda seen: (seen.reason or "").count("agent-bot") == 4)
    assert "claims are pending" in seen.reason
    larger = replace(spec, storage=Storage(*["2048Mi"] * 4))
    await driver.backend.apply(larger)
    assert sizes(cluster) == {"1Gi"}
    cluster.controllers.binds_claims = True
    cluster.store.stir()
    await driver.reach(larger, lambda _: sizes(cluster) == {"2Gi"})
    await driver.up(spec)
    assert sizes(cluster) == {"2Gi"}


async def test_a_claim_that_cannot_grow_holds_nothing_up(cluster, driver):
    cluster.can_expand = False
    await driver.up(spec := new_spec())
    await driver.up(replace(spec, boot="1-second", storage=Storage(state="9Gi")))
    assert cluster.writes.count(("patch", CLAIMS)) == 5


async def test_a_rollout_says_why_the_new_pod_is_not_up(driver):
    await driver.up(spec := new_spec())
    huge = replace(spec, boot="0-huge", resources=Resources("100", "100"))
    seen = await driver.reach(huge, saying("cannot be scheduled"))
    assert (seen.phase, seen.boot) == (Phase.PENDING, "0-huge")
    assert "Insufficient cpu" in seen.reason
    seen = await driver.reach(replace(spec, boot="0-x", image=MISSING_IMAGE), lambda s: s.failing)
    assert seen.reason == "The image missing:1 cannot be pulled: manifest unknown."


async def test_kills_and_crash_loops_are_explained(cluster, driver):
    first = await driver.up(spec := new_spec())
    cluster.pod(spec.ref.id).kill(out_of_memory=True)
    seen = await driver.reach(spec, lambda seen: seen.endpoint not in (None, first.endpoint))
    assert "ran out of memory" in seen.reason
    crashing = replace(spec, boot="0-x", environment={"FAULT": "crash"})
    seen = await driver.reach(crashing, lambda seen: seen.failing)
    assert "exited with code 1: it all went wrong" in seen.reason


@pytest.mark.parametrize("fault", ["cut_streams", "silence_watches", "expire_watches"])
async def test_a_change_is_seen_despite_a_broken_watch(cluster, driver, fault):
    first = await driver.up(spec := new_spec())
    lists = cluster.requests.count(("list", "pods"))
    cluster.delete("pods", spec.ref.id)
    getattr(cluster, fault)()
    await driver.reach(spec, lambda seen: seen.endpoint not in (None, first.endpoint))
    assert cluster.requests.count(("list", "pods")) == lists + 1


async def test_an_outage_is_not_read_as_no_pods(cluster, driver):
    before = await driver.up(spec := new_spec())
    cluster.go_down()
    seen = await driver.reach(spec, lambda seen: seen.phase is not Phase.UP)
    assert (seen.phase, seen.boot, seen.endpoint) == (Phase.UNKNOWN, before.boot, before.endpoint)
    with pytest.raises(BackendError, match="503"):
        await driver.backend.check()
    with pytest.raises(BackendError, match="503"):
        await driver.backend.remove(spec.ref, keep_data=False)
    cluster.come_back()
    assert await driver.up(spec) == before


async def test_a_log_loses_and_repeats_nothing_across_cuts_and_restarts(cluster, driver):
    first = await driver.up(spec := new_spec())
    await eventually(lambda: driver.log(spec))
    pod, source, followed = cluster.pod(spec.ref.id), driver.backend.logs(spec.ref), []

    async def follow_until(batches, text):
        while text not in [line.text for line in followed]:
            followed.extend(await anext(batches))

    async with asyncio.timeout(30), aclosing(source.follow(0)) as batches:
        pod.runs[-1].print(b"same", b"same", b"\xff", b"one")
        await follow_until(batches, "one")
        tail = await driver.log(spec, await source.position_before_last(3))
        assert [line.text for line in tail] == ["same", "\ufffd", "one"]
        cluster.cut_streams()
        pod.runs[-1].print(b"last words")
        pod.kill()
        await driver.reach(spec, lambda seen: seen.endpoint not in (None, first.endpoint))
        pod.runs[-1].print(b"two")
        await follow_until(batches, "two")
    printed = [line.decode(errors="replace") for run in pod.runs for _, line in run.lines]
    assert [line.text for line in followed] == printed[: len(followed)]
    assert (await driver.log(spec))[: len(followed)] == followed

    cluster.role["pods/log"] = set()
    with pytest.raises(BackendError, match="403"):
        await source.read(0)


async def test_inside_the_cluster_ssh_goes_through_the_service(cluster, monkeypatch, tmp_path):
    cluster.serves_service_addresses = True
    (tmp_path / "token").write_text(TOKEN)
    client = "kubernetes_asyncio.config.incluster_config"
    monkeypatch.setattr(f"{client}.SERVICE_TOKEN_FILENAME", str(tmp_path / "token"))
    monkeypatch.setattr(f"{client}.SERVICE_CERT_FILENAME", str(cluster.certificate))
    monkeypatch.setenv("KUBERNETES_SERVICE_HOST", "127.0.0.1")
    monkeypatch.setenv("KUBERNETES_SERVICE_PORT", str(cluster.port))
    connection = await connect(None, NAMESPACE)
    async with drive(KubernetesBackend(connection, "roost-agent:test", "fast")) as driver:
        await driver.up(spec := new_spec())
        await driver.greet(spec)
        assert {claim["spec"]["storageClassName"] for claim in cluster.store.all(CLAIMS)} == {
            "fast"
        }
    assert ("get", "pods/portforward") not in cluster.requests


async def test_a_setup_that_cannot_work_is_refused_with_the_reason(cluster, tmp_path):
    with pytest.raises(SetupError, match="nowhere cannot be used"):
        await connect(str(tmp_path / "nowhere"), None)
    with pytest.raises(SetupError, match=r"namespace other.*forbidden"):
        await connect(str(cluster.kubeconfig), "other")
    cluster.kubeconfig.write_text(cluster.kubeconfig.read_text().replace(TOKEN, "stale"))
    with pytest.raises(SetupError, match="Unauthorized"):
        await connect(str(cluster.kubeconfig), None)
    make_certificate(cluster.certificate)
    with pytest.raises(SetupError, match="certificate verify failed"):
        await connect(str(cluster.kubeconfig), None)


async def test_an_expired_token_is_read_again(cluster, driver):
    await driver.up(spec := new_spec())
    cluster.token = "renewed"
    cluster.write_kubeconfig()
    with pytest.raises(BackendError, match="401"):
        await driver.backend.remove(spec.ref, keep_data=False)
    await driver.remove(spec.ref)
    assert counts(cluster, spec) == {}


async def test_a_new_key_works_only_once_the_kubelet_has_delivered_it(cluster, driver):
    await driver.up(spec := new_spec())
    cluster.controllers.refreshes_volumes = False
    new_key = generate_private_key()
    await driver.backend.apply(replace(spec, authorized_keys=(public_key_of(new_key),)))
    await driver.greet(spec)
    with pytest.raises(SshRefusedError):
        async with driver.ssh(spec, new_key):
            pass
    cluster.controllers.refreshes_volumes = True
    cluster.store.stir()
    await driver.greet(spec, new_key)
