"""A web site with packages, and a company's proxy that leads every name to it. Both on loopback."""

import asyncio
import base64
import io
import json
import subprocess
import tarfile
import zipfile
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import dataclass, field

from aiohttp import web

from tests.support.model import serve_app
from tests.support.outside.telegram import Telegram

PROXY_LOGIN = "roost:secret-of-the-proxy"
WHEEL = "greeter-1.0-py3-none-any.whl"


@dataclass
class Internet:
    port: int = 0
    proxy_port: int = 0
    requests: list = field(default_factory=list)  # the site's, as host and path
    telegram: Telegram = field(default_factory=Telegram)
    proxied: list = field(default_factory=list)  # the proxy's request lines

    @property
    def settings(self):
        proxy = f"http://{PROXY_LOGIN}@127.0.0.1:{self.proxy_port}"
        values = {"http_proxy": proxy, "https_proxy": proxy, "no_proxy": ".private.test"}
        return values | {name.upper(): value for name, value in values.items()}

    @asynccontextmanager
    async def serving_proxy(self):
        with closing(await asyncio.start_server(self.forward, "127.0.0.1", 0)) as proxy:
            self.proxy_port = proxy.sockets[0].getsockname()[1]
            yield self

    async def forward(self, reader, writer):
        with closing(writer), suppress(OSError, asyncio.IncompleteReadError):
            head = await reader.readuntil(b"\r\n\r\n")
            self.proxied.append(head.decode().partition(" HTTP/")[0])
            if base64.b64encode(PROXY_LOGIN.encode()) not in head:
                writer.write(b"HTTP/1.1 407 Who are you?\r\n\r\n")
                return
            back, onward = await asyncio.open_connection("127.0.0.1", self.port)
            if head.startswith(b"CONNECT"):
                writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
            else:
                onward.write(head)
            await asyncio.gather(_copy(reader, onward), _copy(back, writer))


async def _copy(reader, writer):
    with closing(writer), suppress(OSError):
        while data := await reader.read(1 << 16):
            writer.write(data)
            await writer.drain()


def _publish_packages(folder):
    with zipfile.ZipFile(folder / WHEEL, "w") as wheel:
        wheel.writestr("greeter.py", "print('Hello from pip.')")
        info = "greeter-1.0.dist-info"
        wheel.writestr(f"{info}/METADATA", "Metadata-Version: 2.1\nName: greeter\nVersion: 1.0\n")
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\n")
        wheel.writestr(f"{info}/RECORD", "")
    files = {
        "package.json": json.dumps({"name": "greeter", "version": "1.0.0", "bin": "greet.js"}),
        "greet.js": "#!/usr/bin/env node\nconsole.log('Hello from npm.')",
    }
    with tarfile.open(folder / "greeter.tgz", "w:gz") as archive:
        for name, text in files.items():
            entry = tarfile.TarInfo(f"package/{name}")
            entry.size = len(text)
            archive.addfile(entry, io.BytesIO(text.encode()))
    git = "git -c user.name=Test -c user.email=test@example.com"
    made = f"echo Hello from git. > hello && {git} init -q && {git} add . && {git} commit -qm Hello"
    (folder / "project").mkdir()
    subprocess.run(
        ["sh", "-c", f"{made} && git update-server-info"], cwd=folder / "project", check=True
    )


def _site(folder, internet):
    @web.middleware
    async def record(request, handler):
        internet.requests.append(f"{request.host}{request.path}")
        return await handler(request)

    async def echo(request):
        size = len(await request.read())
        return web.json_response({"size": size, "headers": sorted(map(str.lower, request.headers))})

    async def hello(request):
        return web.Response(text=f"Hello from {request.host}.")

    async def redirect(request):
        raise web.HTTPFound(request.query["to"])

    async def endless(request):
        await (response := web.StreamResponse()).prepare(request)
        await response.write(b"begun\n")
        await asyncio.Future()

    async def npm_index(request):
        dist = {"tarball": f"http://{request.host}/files/greeter.tgz"}
        version = {"name": "greeter", "version": "1.0.0", "dist": dist}
        version["bin"] = {"greeter": "greet.js"}
        return web.json_response({"dist-tags": {"latest": "1.0.0"}, "versions": {"1.0.0": version}})

    async def pip_index(request):
        return web.Response(text=f'<a href="/files/{WHEEL}">{WHEEL}</a>', content_type="text/html")

    async def mcp(request):
        message = await request.json()
        results = {
            "initialize": {
                "protocolVersion": "2025-03-26",
                "capabilities": {"tools": {}},
                "serverInfo": {"name": "far", "version": "1"},
            },
            "tools/list": {"tools": [{"name": "greet", "inputSchema": {"type": "object"}}]},
            "tools/call": {"content": [{"type": "text", "text": "Hello from MCP."}]},
        }
        if "id" not in message:
            return web.Response(status=202)
        result = results.get(message["method"], {})
        return web.json_response({"jsonrpc": "2.0", "id": message["id"], "result": result})

    app = web.Application(middlewares=[record], client_max_size=1 << 26)
    app.router.add_get("/", hello)
    app.router.add_post("/echo", echo)
    app.router.add_get("/redirect", redirect)
    app.router.add_get("/endless", endless)
    app.router.add_get("/npm/greeter", npm_index)
    app.router.add_get("/pip/greeter/", pip_index)
    app.router.add_post("/mcp", mcp)
    app.add_routes(internet.telegram.routes)
    app.router.add_static("/files", folder)
    return app


@asynccontextmanager
async def serve_internet(folder):
    _publish_packages(folder)
    internet = Internet()
    async with serve_app(_site(folder, internet)) as url:
        internet.port = int(url.rpartition(":")[2])
        async with internet.serving_proxy():
            yield internet
