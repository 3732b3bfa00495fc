"""An API server that runs a pod for each Deployment at once. The tests' own is strict, but slow."""

import asyncio
import json
import random
import time
from collections import defaultdict
from contextlib import suppress
from datetime import UTC, datetime
from ipaddress import IPv4Address
from typing import Any

import orjson
from aiohttp import web

from benchmarks.simulator.gateway import Run
from benchmarks.simulator.sshd import Logins, serve_pod
from services.adapters.backends.kubernetes.kinds import CONTAINER, Kind, Manifest

WRITES_A_SECOND = 100
LOG_LINE = (
    b'%s.%09dZ {"time":"%s","level":"info","subsystem":"gateway/ws",'
    b'"message":"line %d: res chat.history 12ms conn=5f3a9c1e"}\n'
)


class Cluster:
    def __init__(self) -> None:
        self.runs: list[Run] = []
        self.logins = Logins()
        self.calls = 0  # other than watches
        self._objects: dict[str, dict[str, Manifest]] = defaultdict(dict)
        self._changes: list[tuple[str, bytes]] = []
        self._log: list[tuple[float, bytes]] = []  # every pod has the same
        self._changed = asyncio.Event()
        self._address = IPv4Address(f"127.{random.randrange(64, 128)}.0.1")

    async def handle(self, request: web.Request) -> web.StreamResponse:
        plural, *rest = request.match_info["rest"].split("/")
        if "watch" in request.query:
            return await self._watch(request, plural)
        self.calls += 1
        if request.method == "PATCH":
            return _json(await self._apply(plural, orjson.loads(await request.read())))
        if rest:
            return await self._send_log(request)
        start = int(request.query.get("continue", 0))
        end, items = start + int(request.query["limit"]), list(self._objects[plural].values())
        metadata = {"resourceVersion": str(len(self._changes))}
        more = {"continue": str(end)} if end < len(items) else {}
        return _json({"metadata": metadata | more, "items": items[start:end]})

    async def write_log(self, lines: int, rate: int) -> None:
        began, step = time.monotonic(), rate // WRITES_A_SECOND
        for first in range(0, lines, step):
            await asyncio.sleep(began + first / rate - time.monotonic())
            second, nanos = divmod(time.time_ns(), 10**9)
            clock = f"{datetime.fromtimestamp(second, UTC):%FT%T}".encode()
            written = (LOG_LINE % (clock, nanos, clock, n) for n in range(first, first + step))
            self._log.append((second, b"".join(written)))
            self._announce()

    async def _apply(self, plural: str, item: Manifest) -> Manifest:
        name = item["metadata"]["name"]
        if plural == Kind.CLAIM.plural:
            item["status"] = {"phase": "Bound"}
        elif plural == Kind.SERVICE.plural:
            self._address += 1
            item["spec"]["clusterIP"] = str(self._address)
        elif plural == Kind.DEPLOYMENT.plural and name not in self._objects[plural]:
            await self._start_pod(name, item["spec"]["template"])
        return self._put(plural, item)

    async def _start_pod(self, name: str, template: Manifest) -> None:
        def config() -> object:
            return json.loads(self._objects["configmaps"][name]["data"]["openclaw.json"])

        await serve_pod(
            self._objects["services"][name]["spec"]["clusterIP"],
            self._objects["secrets"][name]["data"],
            self.logins,
            lambda gateway: gateway(self.runs, config),
        )
        container = {"name": CONTAINER, "state": {"running": {}}, "restartCount": 0}
        status = {"phase": "Running", "containerStatuses": [container]}
        metadata = template["metadata"] | {"name": name, "uid": name}
        self._put("pods", {"metadata": metadata, "spec": template["spec"], "status": status})

    def _put(self, plural: str, item: Manifest) -> Manifest:
        item["metadata"]["resourceVersion"] = str(len(self._changes) + 1)
        self._objects[plural][item["metadata"]["name"]] = item
        self._changes.append((plural, orjson.dumps({"type": "MODIFIED", "object": item}) + b"\n"))
        self._announce()
        return item

    def _announce(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()

    async def _watch(self, request: web.Request, plural: str) -> web.StreamResponse:
        response, sent = web.StreamResponse(), int(request.query["resourceVersion"])
        await response.prepare(request)
        with suppress(TimeoutError, ConnectionError):
            async with asyncio.timeout(int(request.query["timeoutSeconds"])):
                while True:
                    changed, news, sent = self._changed, self._changes[sent:], len(self._changes)
                    await response.write(b"".join(line for kind, line in news if kind == plural))
                    await changed.wait()
        return response

    async def _send_log(self, request: web.Request) -> web.StreamResponse:
        if "previous" in request.query:
            return _json({"message": "There is no previous container."}, 400)
        since = datetime.fromisoformat(request.query.get("sinceTime", "1970-01-01T00:00:00Z"))
        response, sent = web.StreamResponse(), 0
        await response.prepare(request)
        with suppress(ConnectionError):
            while True:
                changed, news, sent = self._changed, self._log[sent:], len(self._log)
                for second, data in news:
                    if second >= since.timestamp():
                        await response.write(data)
                if request.query.get("follow") != "true":
                    break
                await changed.wait()
        return response


def _json(body: Any, status: int = 200) -> web.Response:
    return web.Response(body=orjson.dumps(body), status=status, content_type="application/json")
