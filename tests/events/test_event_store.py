"""The group commit's SQL, which must honour leases and wait for no lock."""

import subprocess
import sys

from tests.support.databases import migrated_sqlite

# In a process of its own, since Tortoise holds on to the first kind of database it meets.
CHECK = """
import asyncio, sys
from datetime import UTC, datetime
import asyncpg
from models import Event, EventStream, Lease
from services.storage.database import open_database, parse_database_url, uses_postgres
from services.events.store import Addition, store

async def main(url):
    now = datetime.now(UTC).replace(microsecond=0)

    def add(**leases):
        events = [("A", '{"text":"\\\\u0000 é"}'), ("B", "{}")]
        group = {name: Addition("turn", events, lease, "me") for name, lease in leases.items()}
        return asyncio.wait_for(store(group, now, waits=False), 20)

    async with open_database(parse_database_url(url), migrating=False):
        for name in "abc":
            await EventStream.create(id=name)
        await Lease.create(name="mine", replica_id="me")
        await Lease.create(name="theirs", replica_id="other")
        assert await add(a="mine", b="theirs", c="none", gone="mine") == {"a": 0}
        assert await add(a="mine", b="mine") == {"a": 2, "b": 0}
        rows = await Event.filter(at=now).order_by("stream_id", "position")
        stored = " ".join(f"{row.stream_id}{row.position}{row.kind}" for row in rows)
        assert stored == "a1A a2B a3A a4B b1A b2B"
        assert rows[0].data == '{"text":"\\\\u0000 é"}'
        assert dict(await EventStream.all().values_list("id", "head")) == {"a": 4, "b": 2, "c": 0}
        if uses_postgres():
            other = await asyncpg.connect(url)
            await other.execute("BEGIN; UPDATE event_streams SET head = head WHERE id = 'a'")
            await other.execute("SELECT FROM leases FOR NO KEY UPDATE")  # as its holder does
            assert await add(a="mine", b="mine") == {"b": 2}
            await other.execute("SELECT FROM leases FOR UPDATE")  # as one who takes it does
            assert await add(b="mine") == {}

asyncio.run(main(sys.argv[1]))
"""


async def test_only_a_leases_holder_stores_events(database, tmp_path):
    (tmp_path / "roost.db").write_bytes(b"" if database else migrated_sqlite())
    url = (
        await database.new_database(migrated=True) if database else f"sqlite://{tmp_path}/roost.db"
    )
    done = subprocess.run([sys.executable, "-c", CHECK, url], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
