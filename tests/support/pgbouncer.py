"""A real PgBouncer on a free loopback port, with stock settings apart from those that are given."""

import os
import tempfile
from contextlib import asynccontextmanager
from pathlib import Path

from tests.support.databases import Daemon
from tests.support.programs import require_program


class PgBouncer(Daemon):
    def url(self, database_url):
        return f"postgresql://roost:hush@127.0.0.1:{self.port}/{database_url.rpartition('/')[2]}"

    async def start(self, folder, postgres, settings):
        (folder / "users").write_text('"roost" "hush"\n')
        place = {"listen_addr": "127.0.0.1", "listen_port": self.port, "unix_socket_dir": ""}
        settings = place | {"auth_file": folder / "users"} | settings
        lines = ["[databases]", f"* = host=127.0.0.1 port={postgres.port}", "[pgbouncer]"]
        lines += (f"{name} = {value}" for name, value in settings.items())
        (folder / "pgbouncer.ini").write_text("\n".join(lines))
        folder.chmod(0o755)
        as_user = {"user": "nobody"} if os.geteuid() == 0 else {}  # it refuses to run as root
        self._launch(require_program("pgbouncer"), folder / "pgbouncer.ini", **as_user)
        return await self.until_listening()


@asynccontextmanager
async def running_pgbouncer(postgres, **settings):
    with tempfile.TemporaryDirectory(prefix="roost-pgbouncer-") as folder:
        pooler = await PgBouncer().start(Path(folder), postgres, settings)
        try:
            yield pooler
        finally:
            await pooler.stop()
