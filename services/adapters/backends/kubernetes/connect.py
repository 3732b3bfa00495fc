"""Loading the cluster's credentials, and checking at start-up that they work."""

import asyncio
import math
import os
import ssl
import time
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path

import aiohttp
import structlog
from kubernetes_asyncio.client import Configuration
from kubernetes_asyncio.config import load_incluster_config
from kubernetes_asyncio.config.kube_config import KubeConfigLoader

from services.adapters.backends.interface import BackendError
from services.adapters.backends.kubernetes.cluster import REQUEST_SECONDS, Cluster, RefusedError
from services.adapters.backends.kubernetes.credentials import (
    Credential,
    Credentials,
    cause_of,
    tls_context,
)
from services.adapters.backends.kubernetes.exec_plugin import run_plugin
from services.adapters.backends.kubernetes.kinds import Kind
from services.adapters.backends.kubernetes.kubeconfig import Context, KubeconfigError, read_context
from services.common.errors import SetupError
from services.common.loose_json import Json

log = structlog.get_logger()

CHECK_SECONDS = 5
REREAD_TOKEN_SECONDS = 60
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
    paths = kubeconfig or "~/.kube/config"
    try:
        return _from_inside(namespace) if is_inside else await _from_files(paths, namespace)
    except Exception as error:  # the client lets every provider's error through
        source = "The pod's service account" if is_inside else f"The kubeconfig {paths}"
        raise SetupError(
            f"{source} cannot be used: {cause_of(error)}. Set KUBECONFIG to a working file."
        ) from None


def _from_inside(namespace: str | None) -> Cluster:
    configuration = Configuration()

    def read() -> Credential:
        load_incluster_config(configuration, try_refresh_token=False)
        return _credential_of(configuration, has_token_file=True)

    credentials = Credentials(read(), partial(asyncio.to_thread, read))
    namespace = namespace or _OWN_NAMESPACE.read_text().strip()
    return Cluster(configuration, namespace, is_inside=True, credentials=credentials)


async def _from_files(paths: str, namespace: str | None) -> Cluster:
    context = read_context(paths)
    configuration, first = await _authenticate(context)

    async def load() -> Credential:
        """Read the same context again, and take its user unless it now names another cluster."""
        nonlocal context
        with suppress(KubeconfigError, OSError):
            latest = await asyncio.to_thread(read_context, paths, context.name)
            if latest.cluster == context.cluster and latest.user:
                context = latest
        return (await _authenticate(context))[1]

    namespace = namespace or context.namespace or "default"
    return Cluster(configuration, namespace, is_inside=False, credentials=Credentials(first, load))


async def _authenticate(context: Context) -> tuple[Configuration, Credential]:
    # The client's loader gets this one context, and no plugin, which it could not renew or stop.
    user = {key: value for key, value in context.user.items() if key != "exec"}
    if "tokenFile" in user and os.access(user["tokenFile"], os.R_OK):
        user.pop("token", None)
    single = {
        "current-context": "only",
        "contexts": [{"name": "only", "context": {"cluster": "only", "user": "only"}}],
        "clusters": [{"name": "only", "cluster": context.cluster}],
        "users": [{"name": "only", "user": user}],
    }
    configuration = Configuration()
    async with asyncio.timeout(REQUEST_SECONDS):
        await KubeConfigLoader(single).load_and_set(configuration)
    credential = _credential_of(configuration, has_token_file="tokenFile" in user)
    # As with kubectl, a credential in the file comes before the plugin.
    if "exec" in context.user and not (credential.authorization or configuration.cert_file):
        credential = _credential_from_plugin(configuration, await run_plugin(context))
    return configuration, credential


def _credential_of(configuration: Configuration, *, has_token_file: bool) -> Credential:
    authorization = configuration.api_key.get("BearerToken", "").strip()
    reread_at = time.time() + REREAD_TOKEN_SECONDS if has_token_file else math.inf
    return Credential(authorization or None, tls_context(configuration), reread_at=reread_at)


def _credential_from_plugin(configuration: Configuration, status: Json) -> Credential:
    token, expiry = status["token"].text().strip(), status["expirationTimestamp"].text()
    identity = f"{status['clientCertificateData'].text()}\n{status['clientKeyData'].text()}"
    return Credential(
        f"Bearer {token}" if token else None,
        tls_context(configuration, identity.strip()),
        datetime.fromisoformat(expiry).timestamp() if expiry else math.inf,
    )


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
