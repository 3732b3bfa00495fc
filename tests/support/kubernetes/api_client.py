"""The administrator's requests to the real API server, which cost far less than kubectl does."""

import json
import ssl
from contextlib import asynccontextmanager

import aiohttp

_GROUPS = {
    "deployments": "apps",
    "replicasets": "apps",
    "localsubjectaccessreviews": "authorization.k8s.io",
    "networkpolicies": "networking.k8s.io",
    "roles": "rbac.authorization.k8s.io",
    "rolebindings": "rbac.authorization.k8s.io",
    "runtimeclasses": "node.k8s.io",
    "storageclasses": "storage.k8s.io",
}
_CLUSTER_WIDE = ("namespaces", "nodes", "persistentvolumes", "runtimeclasses", "storageclasses")


class ApiError(Exception):
    def __init__(self, status, message):
        super().__init__(f"{status}: {message}")
        self.status = status


class ApiClient:
    """A path is a resource's plural, followed by any name and subresource: `pods/one/status`."""

    def __init__(self, session, namespace):
        self._session, self._namespace = session, namespace

    async def get(self, path, **query):
        return await self._call("GET", path, params=query)

    async def create(self, path, name, **body):
        metadata = {"name": name} | body.pop("metadata", {})
        return await self._call("POST", path, json={"metadata": metadata, **body})

    async def patch(self, path, changes):
        """A list is a JSON patch, and a dict is a merge patch."""
        subtype = "json-patch" if isinstance(changes, list) else "merge-patch"
        headers = {"Content-Type": f"application/{subtype}+json"}
        return await self._call("PATCH", path, data=json.dumps(changes), headers=headers)

    async def delete(self, path, **query):
        await self._call("DELETE", path, params=query)

    async def watch(self, plural):
        """Yield the type and the object of each change, beginning with what exists."""
        query = {"watch": "true", "resourceVersion": "0"}
        async with self._session.get(
            self._url(plural), params=query, timeout=aiohttp.ClientTimeout()
        ) as response:
            async for line in response.content:
                event = json.loads(line)
                yield event["type"], event["object"]

    async def _call(self, method, path, **options):
        async with self._session.request(method, self._url(path), **options) as response:
            answer = await response.json()
        if not response.ok:
            raise ApiError(response.status, answer["message"])
        return answer

    def _url(self, path):
        plural = path.partition("/")[0]
        root = f"/apis/{_GROUPS[plural]}/v1" if plural in _GROUPS else "/api/v1"
        scope = "" if plural in _CLUSTER_WIDE else f"/namespaces/{self._namespace}"
        return f"{root}{scope}/{path}"


@asynccontextmanager
async def api_client(control_plane, namespace):
    trust = ssl.create_default_context(cafile=control_plane.certificate)
    async with aiohttp.ClientSession(
        control_plane.url,
        connector=aiohttp.TCPConnector(ssl=trust),
        headers={"Authorization": f"Bearer {control_plane.token}"},
        timeout=aiohttp.ClientTimeout(60),
        read_bufsize=1 << 21,
    ) as session:
        yield ApiClient(session, namespace)
