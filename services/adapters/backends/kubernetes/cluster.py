"""Requests to one namespace of the API server. Each has a deadline, and fails as a BackendError."""

import asyncio
import json
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager
from typing import TypeVar
from urllib.parse import urlsplit

import aiohttp
from kubernetes_asyncio.client import Configuration

from services.adapters.backends.interface import BackendError
from services.adapters.backends.kubernetes.credentials import Credential, Credentials
from services.adapters.backends.kubernetes.kinds import MANAGER, Kind, Manifest, version_of
from services.common.loose_json import Json
from services.common.proxies import environment_proxy
from services.common.text import shorten

REQUEST_SECONDS = 15
MAX_RETRIES = 10
MAX_RETRY_WAIT_SECONDS = 15  # in all, for one request
PAGE_LENGTH = 250
PORT_FORWARD_PROTOCOL = "v4.channel.k8s.io"
AUTHORIZATION_API = "authorization.k8s.io/v1"

Query = Mapping[str, str | int]
T = TypeVar("T")


class RefusedError(BackendError):
    """The API server answered with an error status."""

    def __init__(self, status: int, message: str, retry_after: str = "") -> None:
        super().__init__(f"Kubernetes answered {status}: {shorten(message, 500).rstrip('.')}.")
        self.status = status
        may_retry = (status == 429 or status >= 500) and retry_after.isdecimal()
        self.retry_seconds = float(retry_after) if may_retry else None


class Cluster:
    """A client for one namespace. It returns plain JSON, since typed models are slow to build."""

    def __init__(
        self,
        configuration: Configuration,
        namespace: str,
        *,
        is_inside: bool,
        credentials: Credentials,
    ) -> None:
        self.namespace = namespace
        self.is_inside = is_inside
        self.url = str(configuration.host).rstrip("/")
        self._server_name = configuration.tls_server_name
        self._credentials = credentials
        self._session = aiohttp.ClientSession(
            # Each tunnel and followed log holds a connection, and must not starve the rest.
            connector=aiohttp.TCPConnector(limit=0),
            timeout=aiohttp.ClientTimeout(),
            # As kubectl does. aiohttp's `trust_env` would also take a password from ~/.netrc.
            proxy=configuration.proxy or environment_proxy(urlsplit(self.url)),
            read_bufsize=1 << 21,
        )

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

    async def namespace_problem(self) -> str | None:
        """Say if the namespace is missing or being deleted. It takes the right to make ConfigMaps.

        A Role cannot read its namespace, so this asks for a dry run of creating one.
        """
        trial = {"metadata": {"generateName": "roost-check-"}}
        try:
            await self._call("POST", self._url(Kind.CONFIG_MAP), {"dryRun": "All"}, trial)
        except RefusedError as error:
            if error.status == 404:
                return "does not exist"
            if error.status == 403 and "being terminated" in str(error):
                return "is being deleted"
            if error.status not in (400, 403, 422):  # a quota or a policy may refuse the trial
                raise
        return None

    async def apply(self, kind: Kind, manifest: Manifest) -> Json:
        url = self._url(kind, manifest["metadata"]["name"])
        return await self._call("PATCH", url, {"fieldManager": MANAGER, "force": "true"}, manifest)

    async def patch(self, kind: Kind, name: str, changes: Manifest) -> Json:
        """Change an existing object with a JSON merge patch."""
        return await self._call("PATCH", self._url(kind, name), {"fieldManager": MANAGER}, changes)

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
        url = self._url(kind, *path)
        response = await self._send(lambda credential: self._open(credential, "GET", url, query))
        try:
            yield _chunks(response, silence)
        finally:
            response.close()

    async def forward_port(self, pod: str, port: int) -> aiohttp.ClientWebSocketResponse:
        async def attempt(credential: Credential) -> aiohttp.ClientWebSocketResponse:
            try:
                return await self._session.ws_connect(
                    self._url(Kind.POD, pod, "portforward"),
                    params={"ports": port},
                    headers=_headers(credential),
                    protocols=[PORT_FORWARD_PROTOCOL],
                    ssl=credential.tls,
                    server_hostname=self._server_name,
                    timeout=aiohttp.ClientWSTimeout(ws_close=1),
                )
            except aiohttp.WSServerHandshakeError as error:
                problem = f"no port-forward to {pod}, which takes the right to pods/portforward"
                retry_after = error.headers.get("Retry-After", "") if error.headers else ""
                raise RefusedError(error.status, problem, retry_after) from None

        return await self._send(attempt)

    async def close(self) -> None:
        await self._session.close()

    async def _call(self, method: str, url: str, query: Query, body: object = None) -> Json:
        async def attempt(credential: Credential) -> Json:
            async with await self._open(credential, method, url, query, body) as response:
                return Json.parse(await response.read())

        answer = await self._send(attempt)
        if not answer:  # such as a proxy's error page, which must not be read as an empty list
            raise BackendError("The Kubernetes API's address answered with something else.")
        return answer

    async def _send(self, attempt: Callable[[Credential], Awaitable[T]]) -> T:
        """Make a request. Repeat it once with a new credential after a 401, and on Retry-After."""
        has_renewed, retries, waited = False, 0, 0.0
        while True:
            credential = await self._credentials.current()
            try:
                with _wrap_network_errors():
                    async with asyncio.timeout(REQUEST_SECONDS):
                        return await attempt(credential)
            except RefusedError as error:
                if error.status == 401 and not has_renewed:
                    has_renewed = True
                    if await self._credentials.after_refusal(credential) != credential:
                        continue
                if error.retry_seconds is None:
                    raise
                retries, waited = retries + 1, waited + error.retry_seconds
                if retries > MAX_RETRIES or waited > MAX_RETRY_WAIT_SECONDS:
                    raise
                await asyncio.sleep(error.retry_seconds)

    async def _open(
        self, credential: Credential, method: str, url: str, query: Query, body: object = None
    ) -> aiohttp.ClientResponse:
        patch = "apply-patch+yaml" if "force" in query else "merge-patch+json"
        subtype = patch if method == "PATCH" else "json"
        response = await self._session.request(
            method,
            url,
            params=query,
            headers=_headers(credential) | {"Content-Type": f"application/{subtype}"},
            data=None if body is None else json.dumps(body),
            ssl=credential.tls,
            server_hostname=self._server_name,
        )
        if response.status >= 300:
            async with response:
                message = Json.parse(await response.read())["message"].text()
            raise RefusedError(
                response.status,
                message or response.reason or "no reason",
                response.headers.get("Retry-After", ""),
            )
        return response

    def _url(self, kind: Kind, *path: str) -> str:
        root = "apis" if "/" in kind.api_version else "api"
        parts = (root, kind.api_version, "namespaces", self.namespace, kind.plural, *path)
        return "/".join((self.url, *parts))


def _headers(credential: Credential) -> dict[str, str]:
    authorization = credential.authorization
    return {"User-Agent": MANAGER} | ({"Authorization": authorization} if authorization else {})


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
