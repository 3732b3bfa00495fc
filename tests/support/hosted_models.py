"""The scripted model at the vendors' own addresses, where a model is treated differently.

A config names a proxy on loopback. It leads those hosts to the model, and refuses all others.
"""

import asyncio
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import dataclass, field

from tests.support.certificate import make_certificate
from tests.support.model import serve_app

HOSTS = ("api.anthropic.com", "api.openai.com", "generativelanguage.googleapis.com")


@dataclass
class Proxy:
    model_port: int
    hosts: tuple = HOSTS
    url: str = ""
    refused: list = field(default_factory=list)  # the request lines

    async def serve(self, reader, writer):
        with closing(writer), suppress(ConnectionError, asyncio.IncompleteReadError):
            line = (await reader.readuntil(b"\r\n\r\n")).decode().partition(" HTTP/")[0]
            if line not in [f"CONNECT {host}:443" for host in self.hosts]:
                self.refused.append(line)
                writer.write(b"HTTP/1.1 403 Forbidden\r\n\r\n")
                return
            from_model, to_model = await asyncio.open_connection("127.0.0.1", self.model_port)
            writer.write(b"HTTP/1.1 200 Connection established\r\n\r\n")
            await asyncio.gather(_copy(reader, to_model), _copy(from_model, writer))


async def _copy(reader, writer):
    with closing(writer), suppress(ConnectionError):
        while data := await reader.read(1 << 16):
            writer.write(data)


def serve_as_vendors(model, certificate_file):
    return serve_as_hosts(model.app(), certificate_file, *HOSTS)


@asynccontextmanager
async def serve_as_hosts(app, certificate_file, *hosts):
    async with serve_app(app, make_certificate(certificate_file, *hosts)) as address:
        proxy = Proxy(int(address.rpartition(":")[2]), hosts)
        with closing(await asyncio.start_server(proxy.serve, "127.0.0.1", 0)) as server:
            proxy.url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
            yield proxy
