"""The Kubernetes backend against the fake API server, for what the real one cannot show here.

That is a watch or a token that fails at a chosen moment, a 503, and a Service's own address.
"""

import pytest

from services.adapters.backends.interface import BackendError, Phase
from services.adapters.backends.kubernetes.backend import KubernetesBackend
from services.adapters.backends.kubernetes.connect import connect
from tests.support.kubernetes import fixtures
from tests.support.kubernetes.apiserver import NAMESPACE, TOKEN
from tests.support.kubernetes.controllers import CLAIMS
from tests.support.kubernetes.driver import drive, kubernetes_backend, new_spec

cluster = fixtures.cluster


@pytest.fixture
async def driver(cluster):
    async with drive(await kubernetes_backend(cluster.kubeconfig, watch_seconds=2)) as driver:
        yield driver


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


async def test_an_expired_token_is_read_again(cluster, driver):
    await driver.up(spec := new_spec())
    cluster.token = "renewed"
    cluster.write_kubeconfig()
    await driver.remove(spec.ref)
    assert cluster.store.all(CLAIMS) == []
