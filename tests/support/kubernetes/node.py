"""Stands in for a node's kubelet and for a storage provisioner, within one namespace.

It runs no probe, and enforces no resource limit, volume size, runtime class or network policy.
"""

import asyncio
from contextlib import asynccontextmanager, suppress

from aiohttp import web

from tests.support.certificate import make_certificate
from tests.support.kubernetes.api_client import ApiError
from tests.support.kubernetes.node_pod import NodePod
from tests.support.kubernetes.streams import serve_port_forward

CLAIMS = "persistentvolumeclaims"
CAPACITY = {"cpu": "64", "memory": "256Gi", "pods": "110"}
UNAVAILABLE_SIZE = "1Ti"  # a claim of this size is never given a volume
_VOLUME_SOURCES = (CLAIMS, "secrets", "configmaps")


class Node:
    def __init__(self, api, name, folder):
        self.api, self.name, self.folder = api, name, folder
        self.pods = {}
        self.objects = {plural: {} for plural in _VOLUME_SOURCES}  # by name
        self.provisions_volumes = True
        self.refreshes_volumes = True  # a real kubelet takes a minute or two
        self._tasks, self._log_streams = [], set()

    async def resume(self):
        """Do the work on volumes that was switched off."""
        self.provisions_volumes = self.refreshes_volumes = True
        await self.catch_up()
        for claim in list(self.objects[CLAIMS].values()):
            await self._provision(claim)
        self._refresh_volumes()

    async def catch_up(self):
        """Wait until the watches show what the API server has now."""
        for plural in _VOLUME_SOURCES:
            while any(
                _version(self.objects[plural].get(item["metadata"]["name"])) < _version(item)
                for item in (await self.api.get(plural))["items"]
            ):
                await asyncio.sleep(0.02)

    def cut_log_streams(self):
        for transport in self._log_streams:
            transport.abort()

    @asynccontextmanager
    async def serve(self):
        app = web.Application()
        app.router.add_get("/containerLogs/{namespace}/{pod}/{container}", self._send_log)
        app.router.add_get("/portForward/{namespace}/{pod}", self._forward_port)
        runner = web.AppRunner(app, handler_cancellation=True, shutdown_timeout=0.05)
        await runner.setup()
        try:
            tls = make_certificate(self.folder / "kubelet.crt")
            await web.TCPSite(runner, "127.0.0.1", 0, ssl_context=tls).start()
            status = {
                "capacity": CAPACITY,
                "addresses": [{"type": "InternalIP", "address": "127.0.0.1"}],
                "daemonEndpoints": {"kubeletEndpoint": {"Port": runner.addresses[0][1]}},
                "conditions": [{"type": "Ready", "status": "True"}],
            }
            await self.api.create("nodes", self.name, status=status)
            self._spawn("pods", self._watch_pods())
            for plural in _VOLUME_SOURCES:
                self._spawn(plural, self._watch_volume_sources(plural))
            yield self
        finally:
            for task in self._tasks:
                task.cancel()
            outcomes = await asyncio.gather(*self._tasks, return_exceptions=True)
            await runner.cleanup()
            await self.api.delete(f"nodes/{self.name}")
            for outcome in outcomes:
                if isinstance(outcome, Exception):
                    raise outcome

    def _spawn(self, name, work):
        self._tasks.append(asyncio.create_task(work, name=f"node: {name}"))

    async def _watch_pods(self):
        async for change, item in self.api.watch("pods"):
            name = item["metadata"]["name"]
            if item["spec"].get("nodeName") != self.name:
                continue
            if name not in self.pods:
                self.pods[name] = NodePod(self, item)
                self._spawn(name, self.pods[name].run())
            if change == "DELETED" or "deletionTimestamp" in item["metadata"]:
                self.pods[name].is_deleting = True

    async def _watch_volume_sources(self, plural):
        async for change, item in self.api.watch(plural):
            if change == "DELETED":
                del self.objects[plural][item["metadata"]["name"]]
                continue
            self.objects[plural][item["metadata"]["name"]] = item
            await self._provision(item) if plural == CLAIMS else self._refresh_volumes()

    def _refresh_volumes(self):
        for pod in self.pods.values():
            if self.refreshes_volumes and not pod.is_deleting:
                pod.refresh_volumes()

    async def _provision(self, claim):
        """Make a volume for the real controller to bind, or say that a bound one has grown."""
        name, uid, spec = claim["metadata"]["name"], claim["metadata"]["uid"], claim["spec"]
        size = spec["resources"]["requests"]
        if not self.provisions_volumes or size["storage"] == UNAVAILABLE_SIZE:
            return
        try:
            if not spec.get("volumeName"):
                volume = {
                    "capacity": size,
                    "accessModes": spec["accessModes"],
                    "storageClassName": spec["storageClassName"],
                    "claimRef": {
                        key: claim["metadata"][key] for key in ("namespace", "name", "uid")
                    },
                    "hostPath": {"path": str(self.folder / uid)},
                }
                await self.api.create("persistentvolumes", uid, spec=volume)
            elif claim["status"].get("capacity", size) != size:
                await self.api.patch(f"{CLAIMS}/{name}/status", {"status": {"capacity": size}})
        except ApiError as error:
            if error.status not in (404, 409):
                raise

    async def _send_log(self, request):
        pod, wants_previous = self.pods.get(request.match_info["pod"]), "previous" in request.query
        runs = pod.runs if pod else []
        # Between two runs, the one that has ended is both the present and the previous one.
        age = 2 if wants_previous and runs and not runs[-1].ended.is_set() else 1
        if len(runs) < age:
            return web.Response(status=400, text="the container is waiting, or has no previous one")
        run, response, transport = runs[-age], web.StreamResponse(), request.transport
        self._log_streams.add(transport)
        try:
            with suppress(ConnectionError):
                await response.prepare(request)
                await run.send_log(request.query, response)
        finally:
            self._log_streams.discard(transport)
        return response

    async def _forward_port(self, request):
        if not (pod := self.pods.get(request.match_info["pod"])):
            return web.Response(status=404, text="pod does not exist")
        return await serve_port_forward(request, pod, int(request.query["port"]))


def _version(item):
    return int(item["metadata"]["resourceVersion"]) if item else 0
