"""Import these fixtures into a test module to use them."""

import pytest

from tests.support.kubernetes.apiserver import FakeCluster
from tests.support.kubernetes.driver import drive, kubernetes_backend


@pytest.fixture
async def kube_driver(namespace):
    """Drives the Kubernetes backend on the real control plane, as the reconciler would."""
    async with drive(await kubernetes_backend(namespace.kubeconfig), patience=60) as driver:
        yield driver
        driver.refs.clear()  # the namespace ends its pods more quickly


@pytest.fixture
async def cluster(tmp_path_factory):
    """The fake API server."""
    async with FakeCluster(tmp_path_factory.mktemp("cluster")).serve() as cluster:
        yield cluster
    assert cluster.faults == []


@pytest.fixture
async def kube_server(cluster, new_server):
    """`roost serve` on the fake cluster."""
    return await new_server(**cluster.environment).start()
