"""Opens every connection to PostgreSQL: the pool's, the start lock's and the broker's."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import asyncpg

from services.common.errors import SetupError, is_transient
from services.storage.postgres_url import PostgresUrl, name_of

IS_READ_ONLY = "current_setting('transaction_read_only')::bool"
KEEPALIVE_SECONDS = 3

# The conditions that a server must meet, by `target_session_attrs`, in the order they are tried.
_CONDITIONS = {
    "any": (f"NOT {IS_READ_ONLY}", "true"),
    "read-write": (f"NOT {IS_READ_ONLY}",),
    "read-only": (IS_READ_ONLY,),
    "primary": (f"NOT {IS_READ_ONLY}", "NOT pg_is_in_recovery()"),
    "standby": ("pg_is_in_recovery()",),
    "prefer-standby": ("pg_is_in_recovery()", "true"),
}


class _Connection(asyncpg.Connection):  # type: ignore[misc]
    def limit_silence(self, seconds: float) -> None:
        """Have the kernel end the connection when the other machine stops acknowledging it."""
        own = self._transport.get_extra_info("socket")
        if own.family == socket.AF_UNIX:
            return
        own.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        options = dict.fromkeys(("TCP_KEEPIDLE", "TCP_KEEPINTVL"), KEEPALIVE_SECONDS)
        for name, value in (options | {"TCP_USER_TIMEOUT": int(seconds * 1000)}).items():
            if hasattr(socket, name):  # macOS lacks two of them
                own.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)

    async def value_of(self, expression: str) -> object:
        """Evaluate SQL with an unnamed statement, which is safe through any pooler."""
        statement = await self.prepare(f"SELECT {expression}", name="")
        return await statement.fetchval()


class PostgresSessions:
    """Connects to the first of a URL's hosts that suits, beginning with the last one that did."""

    def __init__(self, url: PostgresUrl, query_seconds: float) -> None:
        self._url = url
        self._query_seconds = query_seconds
        self._latest = url.hosts[0]

    async def connect(self) -> asyncpg.Connection:
        """Unlike asyncpg, this gives each host a deadline, so a silent one hides no other."""
        hosts = sorted(self._url.hosts, key=lambda host: host != self._latest)
        conditions = _CONDITIONS[self._url.session_attrs]
        failures: dict[tuple[str, int], str] = {}
        for condition in conditions if len(hosts) > 1 else conditions[-1:]:
            for host in [host for host in hosts if host not in failures]:
                try:
                    async with asyncio.timeout(self._url.connect_seconds):
                        connection = await self._connect_if(host, condition)
                except Exception as error:
                    if len(hosts) == 1 or not is_transient(error):
                        raise
                    failures[host] = str(error) or "no answer"
                    continue
                if connection:
                    self._latest = host
                    return connection
        unsuited = "it is not what target_session_attrs asks for"
        if self._url.session_attrs in ("primary", "read-write"):
            unsuited = "it is read-only"
        causes = (f"{name_of(host)}: {failures.get(host, unsuited)}" for host in hosts)
        raise ConnectionError("; ".join(causes))

    @asynccontextmanager
    async def open(self) -> AsyncIterator[asyncpg.Connection]:
        connection = await self.connect()
        try:
            yield connection
        finally:
            connection.terminate()

    async def refuse_shared_sessions(self) -> None:
        """Raise if a pooler passes sessions between clients, which breaks locks and listening."""
        async with self.open() as first, self.open() as second:
            own = await first.value_of("pg_backend_pid()")
            async with second.transaction():
                # The pooler gives the second the first's session, or moves the first elsewhere.
                is_shared = own == await second.value_of("pg_backend_pid()")
                is_shared = is_shared or own != await first.value_of("pg_backend_pid()")
        if is_shared:
            raise SetupError(
                "A pooler in transaction mode stands before PostgreSQL, and Roost needs whole "
                "sessions. Set the pooler's pool_mode to session, or connect to PostgreSQL itself."
            )

    async def _connect_if(self, host: tuple[str, int], condition: str) -> asyncpg.Connection | None:
        connection = await asyncpg.connect(
            self._url.driver_url,
            host=host[0] or None,
            port=host[1],
            server_settings=self._url.server_settings,
            target_session_attrs="any",  # asyncpg would trust what a pooler has cached
            timeout=self._url.connect_seconds,
            command_timeout=self._query_seconds,
            connection_class=_Connection,
        )
        suits = False
        try:
            connection.limit_silence(self._url.silence_seconds)
            suits = await connection.value_of(condition)
        finally:
            if not suits:
                connection.terminate()
        return connection if suits else None
