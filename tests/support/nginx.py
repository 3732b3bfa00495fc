"""A real nginx on a free loopback port, with a block of the docs as its config."""

import signal
from contextlib import asynccontextmanager

from tests.support.databases import Daemon
from tests.support.programs import require_program

TEMPORARY = ("client_body", "fastcgi", "proxy", "scgi", "uwsgi")


class Nginx(Daemon):
    @asynccontextmanager
    async def running(self, folder, block):
        paths = "".join(f"{kind}_temp_path {folder}/{kind};\n" for kind in TEMPORARY)
        (folder / "nginx.conf").write_text(
            f"daemon off; master_process off; pid {folder}/nginx.pid; events {{}}\n"
            f"http {{\naccess_log off;\n{paths}{block}}}\n"
        )
        files = ("-c", folder / "nginx.conf", "-e", folder / "nginx.log")
        self._launch(require_program("nginx"), "-p", folder, *files)
        try:
            yield await self.until_listening()
        finally:
            await self.stop(signal.SIGTERM)
