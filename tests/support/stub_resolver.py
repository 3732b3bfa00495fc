"""`roost`, with a resolver that asks nobody: it knows only the names under `private.test`."""

import runpy
import socket

from services.adapters.addresses import AddressGuard


async def resolve(host):
    if host.endswith(".private.test"):
        return ["127.0.0.1"]
    raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")


if __name__ == "__main__":
    AddressGuard.__init__.__defaults__ = (resolve,)
    runpy.run_module("roost", run_name="__main__")
