"""Import `cluster` and `kube_server` into a test module to use them."""

import pytest

from tests.support.kubernetes.apiserver import FakeCluster


@pytest.fixture
async def cluster(tmp_path_factory):
    async with FakeCluster(tmp_path_factory.mktemp("cluster")).serve() as cluster:
        yield cluster
    assert cluster.faults == []


@pytest.fixture
async def kube_server(cluster, new_server):
    """`roost serve` on the fake cluster."""
    return await new_server(**cluster.environment).start()
