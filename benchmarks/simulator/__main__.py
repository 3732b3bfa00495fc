"""python -m benchmarks.simulator CERTIFICATE API_PORT GATEWAY_PORT CONTROL_PORT"""

import asyncio
import gc
import sys
from dataclasses import asdict
from pathlib import Path

import uvloop
from aiohttp import web

from benchmarks.simulator.cluster import Cluster
from benchmarks.simulator.gateway import Gateway
from benchmarks.simulator.sshd import Logins
from tests.support.certificate import make_certificate


async def main(certificate: Path, api_port: int, gateway_port: int, control_port: int) -> None:
    cluster = Cluster()

    async def obey(request: web.Request) -> web.Response:
        match await request.json():
            case {"deltas": count, "rate": rate}:
                await asyncio.gather(*(run.write(count, rate) for run in cluster.runs))
            case {"lines": count, "rate": rate}:
                await cluster.write_log(count, rate)
            case {"finish": True}:
                while cluster.runs:
                    cluster.runs.pop().finish()
            case {"recount": True}:
                vars(cluster.logins).update(asdict(Logins()))
        state = {"runs": len(cluster.runs), "calls": cluster.calls}
        return web.json_response(state | asdict(cluster.logins))

    api, control = web.Application(), web.Application()
    api.router.add_route("*", "/{group:.+}/namespaces/{namespace}/{rest:.+}", cluster.handle)
    control.router.add_post("/", obey)
    loop = asyncio.get_running_loop()
    await loop.create_server(lambda: Gateway(cluster.runs, dict), "127.0.0.1", gateway_port)
    tls = make_certificate(certificate)
    for app, port, context in ((api, api_port, tls), (control, control_port, None)):
        runner = web.AppRunner(app, handler_cancellation=True, access_log=None)
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", port, ssl_context=context).start()
    gc.set_threshold(100_000)  # its pauses would count as the server's delay
    await asyncio.Future()


if __name__ == "__main__":
    uvloop.run(main(Path(sys.argv[1]), *map(int, sys.argv[2:])))
