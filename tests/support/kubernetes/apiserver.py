"""The API of one namespace, which allows no more than Roost's Role needs, and fails on demand."""

import asyncio
import json
from contextlib import asynccontextmanager, suppress
from functools import partial
from itertools import count

from aiohttp import web

from tests.support.certificate import make_certificate
from tests.support.kubernetes.admission import StatusError, admit, breaks_restricted, require
from tests.support.kubernetes.controllers import CLAIMS, Controllers
from tests.support.kubernetes.store import Store, matches
from tests.support.kubernetes.streams import relay, serve_port_forward

NAMESPACE = "agents"
TOKEN = "token-of-the-fake-cluster"
PAGE_LENGTH = 3  # a server may give fewer than it was asked for
GROUPS = dict.fromkeys((CLAIMS, "secrets", "configmaps", "services", "pods"), "api/v1")
GROUPS |= {"deployments": "apis/apps/v1", "networkpolicies": "apis/networking.k8s.io/v1"}
ROLE = {plural: {"list", "watch", "create", "patch", "delete"} for plural in GROUPS}
ROLE |= {"pods": {"list", "watch"}, "pods/log": {"get"}, "pods/portforward": {"get", "create"}}


class FakeCluster:
    def __init__(self, folder):
        self.store = Store()
        self.controllers = Controllers(self.store, folder / "volumes")
        self.kubeconfig = folder / "kubeconfig"
        self.certificate = folder / "ca.crt"
        self.port, self.token = None, TOKEN
        self.requests = []  # of (verb, resource)
        self.faults = []  # what a correct client never causes
        self.role = dict(ROLE)
        self.is_down = False
        self.serves_service_addresses = False
        self._oldest_version = 0
        self._watches, self._silenced, self._log_streams = set(), set(), set()
        self._services = []

    @property
    def environment(self):
        """What makes `roost serve` use this cluster."""
        return {"ROOST_BACKEND": "kubernetes", "KUBECONFIG": str(self.kubeconfig)}

    @property
    def writes(self):
        return [request for request in self.requests if request[0] in ("patch", "delete")]

    def only(self, plural, instance):
        (item,) = self.store.all(plural, instance)
        return item

    def pod(self, instance):
        return self.controllers.pods[self.only("pods", instance)["metadata"]["name"]]

    def delete(self, plural, instance):
        self.store.delete(plural, self.only(plural, instance)["metadata"]["name"])

    def cut_streams(self):
        for transport in self._watches | self._log_streams:
            transport.abort()

    def silence_watches(self):
        """The open watches say nothing more, and never end."""
        self._silenced |= self._watches

    def expire_watches(self):
        """The open watches miss what has not been sent yet, and get a 410."""
        self.store.put("others", {"metadata": {"name": f"other-{len(self.store.history)}"}})
        self._oldest_version = len(self.store.history)

    def go_down(self):
        self.is_down = True
        self.cut_streams()

    def come_back(self):
        self.is_down = False

    @asynccontextmanager
    async def serve(self):
        app = web.Application(client_max_size=3 << 20)
        path = "/{group:api/v1|apis/[^/]+/v1}/namespaces/{namespace}/{rest:.+}"
        app.router.add_route("*", path, self._handle)
        app.router.add_post("/apis/authorization.k8s.io/v1/selfsubjectaccessreviews", self._review)
        runner = web.AppRunner(app, handler_cancellation=True, shutdown_timeout=0.05)
        await runner.setup()
        await web.TCPSite(
            runner, "127.0.0.1", 0, ssl_context=make_certificate(self.certificate)
        ).start()
        self.port = runner.addresses[0][1]
        self.write_kubeconfig()
        controllers = asyncio.create_task(self.controllers.run(), name="controllers")
        try:
            yield self
        finally:
            for service in self._services:
                service.close()
            await runner.cleanup()
            controllers.cancel()
            with suppress(asyncio.CancelledError):
                await controllers

    def write_kubeconfig(self):
        server = {"server": f"https://127.0.0.1:{self.port}", "certificate-authority": "ca.crt"}
        context = {"cluster": "fake", "user": "roost", "namespace": NAMESPACE}
        config = {
            "current-context": "fake",
            "contexts": [{"name": "fake", "context": context}],
            "clusters": [{"name": "fake", "cluster": server}],
            "users": [{"name": "roost", "user": {"token": self.token}}],
        }
        self.kubeconfig.write_text(json.dumps(config))

    async def _handle(self, request):
        plural, name, part = [*request.match_info["rest"].split("/"), None, None][:3]
        verb = request.method.lower()
        if verb == "get" and not name:
            verb = "watch" if request.query.get("watch") == "true" else "list"
        resource = f"{plural}/{part}" if part else plural
        self.requests.append((verb, resource))
        try:
            self._let_in(request)
            require(request.match_info["group"] == GROUPS.get(plural), "no such resource", 404)
            is_allowed = request.match_info["namespace"] == NAMESPACE
            is_allowed &= verb in self.role.get(resource, ())
            require(is_allowed, f'forbidden: cannot {verb} resource "{resource}"', 403)
            return await getattr(self, f"_{part or verb}")(request, plural, name)
        except StatusError as error:
            if verb == "patch" and error.code in (400, 415, 422, 500):
                self.faults.append(str(error))
            return web.json_response(error.status, status=error.code)

    def _let_in(self, request):
        require(not self.is_down, "the server is currently unable to handle the request", 503)
        require(request.headers.get("Authorization") == f"Bearer {self.token}", "Unauthorized", 401)

    async def _review(self, request):
        self.requests.append(("create", "selfsubjectaccessreviews"))
        try:
            self._let_in(request)
            require(request.content_type == "application/json", "unknown format", 415)
            review = await request.json()
            kind = (review["apiVersion"], review["kind"])
            require(kind == ("authorization.k8s.io/v1", "SelfSubjectAccessReview"), "wrong kind")
        except StatusError as error:
            return web.json_response(error.status, status=error.code)
        asked = review["spec"]["resourceAttributes"]
        group = f"apis/{asked['group']}/v1" if asked.get("group") else "api/v1"
        resource = "/".join(filter(None, (asked["resource"], asked.get("subresource"))))
        is_allowed = (asked.get("namespace"), group) == (NAMESPACE, GROUPS.get(asked["resource"]))
        is_allowed &= asked["verb"] in self.role.get(resource, ())
        return web.json_response(review | {"status": {"allowed": is_allowed}}, status=201)

    async def _list(self, request, plural, _):
        # Later pages come from the moment of the first.
        token = request.query.get("continue", f"{len(self.store.history)}:0")
        version, start = map(int, token.split(":"))
        then = {}
        for kind, before, after in self.store.history[:version]:
            if kind == plural:
                then[(after or before)["metadata"]["name"]] = after
        selector = request.query.get("labelSelector", "")
        items = [item for item in then.values() if item and matches(item, selector)]
        metadata, end = {"resourceVersion": str(version)}, start + PAGE_LENGTH
        if end < len(items):
            metadata["continue"] = f"{version}:{end}"
        page = [
            {key: value for key, value in item.items() if key not in ("kind", "apiVersion")}
            for item in items[start:end]
        ]
        return web.json_response({"metadata": metadata, "items": page})

    async def _watch(self, request, plural, _):
        version, selector = int(request.query["resourceVersion"]), request.query["labelSelector"]
        loop = asyncio.get_running_loop()
        deadline = loop.time() + int(request.query["timeoutSeconds"])
        async with self._streaming(request, self._watches) as response:

            async def send(change, item):
                await response.write(json.dumps({"type": change, "object": item}).encode() + b"\n")

            while True:
                changed = self.store.next_change()
                if request.transport in self._silenced:
                    await asyncio.Future()
                if version < self._oldest_version:
                    await send("ERROR", StatusError(410, "too old resource version").status)
                    break
                for kind, before, after in self.store.history[version:]:
                    version += 1
                    was, is_now = (item and matches(item, selector) for item in (before, after))
                    if kind == plural and is_now:
                        await send("MODIFIED" if was else "ADDED", after)
                    elif kind == plural and was:
                        metadata = before["metadata"] | {"resourceVersion": str(version)}
                        await send("DELETED", before | {"metadata": metadata})
                if loop.time() >= deadline:
                    await send("BOOKMARK", {"metadata": {"resourceVersion": str(version)}})
                    break
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(deadline):
                        await changed.wait()
        return response

    async def _patch(self, request, plural, name):
        require(request.content_type == "application/apply-patch+yaml", "not an apply", 415)
        require(request.query.get("fieldManager"), "fieldManager is required")
        item = json.loads(await request.read())
        old = self.store.get(plural, name)
        require(old or "create" in self.role[plural], "forbidden: cannot create", 403)
        admit(item, old)
        if plural == "deployments":
            self.faults += breaks_restricted(item["spec"]["template"]["spec"])
        if plural == "services":
            address = old["spec"]["clusterIP"] if old else await self._open_service(name)
            item["spec"]["clusterIP"] = address
        if plural in (CLAIMS, "deployments"):
            item["status"] = (
                old["status"] if old else {"phase": "Pending"} if plural == CLAIMS else {}
            )
        return web.json_response(self.store.put(plural, item), status=200 if old else 201)

    async def _delete(self, _, plural, name):
        item = self.store.get(plural, name)
        require(item, f'{plural} "{name}" not found', 404)
        self.store.delete(plural, name)
        return web.json_response(item)

    async def _log(self, request, _, name):
        query, runs = request.query, self._find_pod(name).runs
        age = 2 if query.get("previous") == "true" else 1
        require(len(runs) >= age, "container is waiting to start, or has no previous one", 400)
        async with self._streaming(request, self._log_streams) as response:
            await runs[-age].send_log(query, response)
        return response

    async def _portforward(self, request, _, name):
        return await serve_port_forward(request, self._find_pod(name), int(request.query["ports"]))

    async def _open_service(self, name):
        if not self.serves_service_addresses:
            return "127.0.0.1"
        for number in count(2):
            with suppress(OSError):
                address, serve = f"127.0.22.{number}", partial(self._serve_service, name)
                self._services.append(await asyncio.start_server(serve, address, 2222))
                return address
            assert number < 250, "no loopback address is free"
        return None

    async def _serve_service(self, name, reader, writer):
        async def incoming():
            while data := await reader.read(1 << 16):
                yield data

        async def send(data):
            writer.write(data)

        spec = self.store.get("services", name)["spec"]
        pod = self.pod(spec["selector"]["roost/instance"])
        await relay(pod, spec["ports"][0]["targetPort"], incoming(), send)
        writer.close()

    def _find_pod(self, name):
        require(name in self.controllers.pods, f'pods "{name}" not found', 404)
        return self.controllers.pods[name]

    @asynccontextmanager
    async def _streaming(self, request, open_streams):
        response, transport = web.StreamResponse(), request.transport
        open_streams.add(transport)
        try:
            await response.prepare(request)
            with suppress(ConnectionError):
                yield response
        finally:
            open_streams.discard(transport)
