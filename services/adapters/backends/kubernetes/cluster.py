"""Requests to one namespace of the API server. Each has a deadline, and fails as a BackendError."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager, suppress

import aiohttp
from kubernetes_asyncio.client import ApiClient, Configuration

from services.adapters.backends.interface import BackendError
from services.adapters.backends.kubernetes.kinds import MANAGER, Kind, Manifest, version_of
from services.common.loose_json import Json
from services.common.text import shorten

REQUEST_SECONDS = 15
PAGE_LENGTH = 250
PORT_FORWARD_PROTOCOL = "v4.channel.k8s.io"
AUTHORIZATION_API = "authorization.k8s.io/v1"

Query = Mapping[str, str | int]


class RefusedError(BackendError):
    """The API server answered with an error status."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(f"Kubernetes answered {status}: {shorten(message, 500).rstrip('.')}.")
        self.status = status


class Cluster:
    """A client for one namespace. It returns plain JSON, since typed models are slow to build."""

    def __init__(
        self,
        configuration: Configuration,
        namespace: str,
        *,
        is_inside: bool,
        renew_credentials: Callable[[], Awaitable[None]] | None = None,
    ) -> None:
        # Each tunnel and followed log holds a connection, and must not starve the rest.
        configuration.connection_pool_maxsize = 0
        self.namespace = namespace
        self.is_inside = is_inside
        self._configuration = configuration
        self.url = str(configuration.host).rstrip("/")
        self._client = ApiClient(configuration)
        self._renew_credentials = renew_credentials

    async def items(self, kind: Kind, selector: str) -> tuple[list[Json], str]:
        """List the matching objects. Also returns the resource version to watch from."""
        items: list[Json] = []
        query: Query = {"labelSelector": selector, "limit": PAGE_LENGTH}
        while True:
            page = await self._call("GET", self._url(kind), query)
            items.extend(page["items"])
            if not (token := page["metadata"]["continue"].text()):
                return items, version_of(page)
            query = {**query, "continue": token}

    async def probe(self, kind: Kind) -> None:
        await self._call("GET", self._url(kind), {"limit": 1})

    async def may(self, group: str, resource: str, verb: str) -> bool:
        """Whether Roost has this permission. Any authenticated client may ask about itself."""
        name, _, part = resource.partition("/")
        asked = {"group": group, "resource": name, "subresource": part, "verb": verb}
        review = {
            "apiVersion": AUTHORIZATION_API,
            "kind": "SelfSubjectAccessReview",
            "spec": {"resourceAttributes": asked | {"namespace": self.namespace}},
        }
        url = f"{self.url}/apis/{AUTHORIZATION_API}/selfsubjectaccessreviews"
        return bool((await self._call("POST", url, {}, review))["status"]["allowed"])

    async def apply(self, kind: Kind, manifest: Manifest) -> Json:
        url = self._url(kind, manifest["metadata"]["name"])
        return await self._call("PATCH", url, {"fieldManager": MANAGER, "force": "true"}, manifest)

    async def delete(self, kind: Kind, name: str) -> None:
        try:
            await self._call("DELETE", self._url(kind, name), {"propagationPolicy": "Background"})
        except RefusedError as error:
            if error.status != 404:
                raise

    @asynccontextmanager
    async def stream(
        self, kind: Kind, *path: str, query: Query, silence: float = REQUEST_SECONDS
    ) -> AsyncIterator[AsyncIterator[bytes]]:
        """Stream a response's body. It fails if no bytes arrive for `silence` seconds."""
        with _wrap_network_errors():
            async with asyncio.timeout(REQUEST_SECONDS):
                response = await self._open("GET", self._url(kind, *path), query)
        try:
            yield _chunks(response, silence)
        finally:
            response.close()

    async def forward_port(self, pod: str, port: int) -> aiohttp.ClientWebSocketResponse:
        with _wrap_network_errors():
            async with asyncio.timeout(REQUEST_SECONDS):
                try:
                    return await self._client.rest_client.pool_manager.ws_connect(
                        self._url(Kind.POD, pod, "portforward"),
                        params={"ports": port},
                        headers=await self._headers(),
                        protocols=[PORT_FORWARD_PROTOCOL],
                        proxy=self._configuration.proxy,
                        server_hostname=self._configuration.tls_server_name,
                        timeout=aiohttp.ClientWSTimeout(ws_close=1),
                    )
                except aiohttp.WSServerHandshakeError as error:
                    problem = f"no port-forward to {pod}, which takes the right to pods/portforward"
                    raise await self._refusal(error.status, problem) from None

    async def close(self) -> None:
        await self._client.close()

    async def _call(self, method: str, url: str, query: Query, body: object = None) -> Json:
        with _wrap_network_errors():
            async with (
                asyncio.timeout(REQUEST_SECONDS),
                await self._open(method, url, query, body) as response,
            ):
                answer = Json.parse(await response.read())
        if not answer:  # such as a proxy's error page, which must not be read as an empty list
            raise BackendError("The Kubernetes API's address answered with something else.")
        return answer

    async def _open(
        self, method: str, url: str, query: Query, body: object = None
    ) -> aiohttp.ClientResponse:
        headers = await self._headers()
        if body:
            subtype = "apply-patch+yaml" if method == "PATCH" else "json"
            headers["Content-Type"] = f"application/{subtype}"
        response: aiohttp.ClientResponse = await self._client.rest_client.request(
            method, url, dict(query), headers, body, _preload_content=False
        )
        if response.status >= 300:
            async with response:
                message = Json.parse(await response.read())["message"].text()
            raise await self._refusal(response.status, message or response.reason or "no reason")
        return response

    async def _refusal(self, status: int, message: str) -> RefusedError:
        if status == 401 and self._renew_credentials:
            with suppress(Exception):  # report the original 401, not a failed renewal
                await self._renew_credentials()
        return RefusedError(status, message)

    async def _headers(self) -> dict[str, str]:
        token = await self._configuration.get_api_key_with_prefix("BearerToken")
        return {"User-Agent": MANAGER} | ({"Authorization": token} if token else {})

    def _url(self, kind: Kind, *path: str) -> str:
        root = "apis" if "/" in kind.api_version else "api"
        parts = (root, kind.api_version, "namespaces", self.namespace, kind.plural, *path)
        return "/".join((self.url, *parts))


async def _chunks(response: aiohttp.ClientResponse, silence: float) -> AsyncIterator[bytes]:
    while True:
        with _wrap_network_errors():
            async with asyncio.timeout(silence):
                chunk = await response.content.readany()
        if not chunk:
            return
        yield chunk


@contextmanager
def _wrap_network_errors() -> Iterator[None]:
    try:
        yield
    except (aiohttp.ClientError, OSError) as error:
        cause = str(error).rstrip(".") or "timed out"
        raise BackendError(f"The Kubernetes API cannot be reached: {cause}.") from error
