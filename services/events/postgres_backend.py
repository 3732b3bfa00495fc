"""broadcaster's PostgreSQL backend, connected as the database's pool is."""

import asyncio

from broadcaster._backends.postgres import PostgresBackend

from services.storage.postgres_sessions import IS_READ_ONLY, PostgresSessions
from services.storage.postgres_url import PostgresUrl


class PrimaryBackend(PostgresBackend):
    """Fails once its server is read-only, so that the next connection finds the new primary."""

    def __init__(self, url: PostgresUrl, query_seconds: float) -> None:
        self._sessions = PostgresSessions(url, query_seconds)
        self._listen_queue = asyncio.Queue()

    async def connect(self) -> None:
        await self._sessions.refuse_shared_sessions()
        self._conn = await self._sessions.connect()

    async def publish(self, channel: str, message: str) -> None:
        # A former primary that was made read-only still takes notifications.
        if await self._conn.fetchval(f"SELECT {IS_READ_ONLY}, pg_notify($1, $2)", channel, message):
            raise ConnectionError("the server is read-only")
