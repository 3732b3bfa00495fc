"""Loading the cluster's credentials, and checking at start-up that they work."""

import asyncio
import os
import ssl
from functools import partial
from pathlib import Path

import aiohttp
import structlog
from kubernetes_asyncio.client import Configuration
from kubernetes_asyncio.config import load_incluster_config, load_kube_config

from services.adapters.backends.interface import BackendError
from services.adapters.backends.kubernetes.cluster import REQUEST_SECONDS, Cluster, RefusedError
from services.adapters.backends.kubernetes.kinds import Kind
from services.common.errors import SetupError

log = structlog.get_logger()

CHECK_SECONDS = 5
_OWN_NAMESPACE = Path("/var/run/secrets/kubernetes.io/serviceaccount/namespace")


async def connect(kubeconfig: str | None, namespace: str | None) -> Cluster:
    cluster = await find_cluster(kubeconfig, namespace)
    try:
        await _check_access(cluster)
    except BaseException:
        await cluster.close()
        raise
    return cluster


async def find_cluster(kubeconfig: str | None, namespace: str | None) -> Cluster:
    is_inside = not kubeconfig and "KUBERNETES_SERVICE_HOST" in os.environ
    path = kubeconfig or "~/.kube/config"
    try:
        return _from_inside(namespace) if is_inside else await _from_file(path, namespace)
    except Exception as error:  # the client lets every parser's and plugin's error through
        source = "The pod's service account" if is_inside else f"The kubeconfig {path}"
        cause = str(error).partition("\n")[0].rstrip(".")  # later lines may quote a token
        raise SetupError(
            f"{source} cannot be used: {cause or 'timed out'}. Set KUBECONFIG to a working file."
        ) from None


def _from_inside(namespace: str | None) -> Cluster:
    configuration = Configuration()
    load_incluster_config(configuration)
    return Cluster(configuration, namespace or _OWN_NAMESPACE.read_text().strip(), is_inside=True)


async def _from_file(path: str, namespace: str | None) -> Cluster:
    configuration = Configuration()
    load = partial(load_kube_config, path, client_configuration=configuration, persist_config=False)
    async with asyncio.timeout(REQUEST_SECONDS):
        context = (await load()).current_context or {}

    async def renew() -> None:
        await load()

    namespace = namespace or context.get("context", {}).get("namespace") or "default"
    return Cluster(configuration, namespace, is_inside=False, renew_credentials=renew)


async def _check_access(cluster: Cluster) -> None:
    try:
        async with asyncio.timeout(CHECK_SECONDS):
            for kind in Kind:
                await cluster.probe(kind)
    except (BackendError, TimeoutError) as error:
        is_denied = isinstance(error, RefusedError) and error.status in (401, 403)
        if is_denied or isinstance(error.__cause__, ssl.CertificateError | aiohttp.InvalidURL):
            raise SetupError(
                f"Roost cannot work in the namespace {cluster.namespace}. {error} "
                "Check its credentials, its Role and ROOST_NAMESPACE."
            ) from None
        log.warning("Kubernetes does not answer yet.", cause=str(error) or "timed out")
