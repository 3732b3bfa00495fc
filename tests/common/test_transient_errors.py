"""An outage is logged in one line, and a bug with its traceback."""

import asyncio
import errno
import socket
import sqlite3

import asyncpg
import pytest
import uvloop
from tortoise.exceptions import DBConnectionError, OperationalError, TransactionManagementError

from services.common.errors import as_unavailable, is_transient

LOCKED = sqlite3.OperationalError("database is locked")


@pytest.mark.parametrize(
    "error",
    [
        TimeoutError(),
        socket.gaierror(socket.EAI_NONAME, "Name or service not known"),
        OSError(errno.EHOSTUNREACH, "No route to host"),
        OSError(errno.ENETDOWN, "Network is down"),
        OSError("Multiple exceptions: [Errno 111] Refused, [Errno 99] Cannot assign address"),
        DBConnectionError("Can't establish connection to database roost"),
        asyncpg.AdminShutdownError(),
        asyncpg.InterfaceError("connection is closed"),
        OperationalError(LOCKED),
        TransactionManagementError(LOCKED),
        TransactionManagementError(asyncpg.IdleInTransactionSessionTimeoutError()),
        TransactionManagementError(asyncpg.ReadOnlySQLTransactionError()),
    ],
    ids=repr,
)
def test_an_outage_is_transient(error):
    assert is_transient(error)


@pytest.mark.parametrize(
    "error",
    [
        OSError("could not get source code"),
        OSError(errno.EBADF, "Bad file descriptor"),
        FileNotFoundError(errno.ENOENT, "No such file or directory"),
        PermissionError(errno.EACCES, "Permission denied"),
        asyncpg.UndefinedColumnError(),
        TransactionManagementError("Transaction already finalised"),
        TransactionManagementError(asyncpg.InFailedSQLTransactionError()),
        TransactionManagementError(sqlite3.OperationalError("cannot start a transaction")),
    ],
    ids=repr,
)
def test_a_bug_is_not(error):
    assert not is_transient(error)


@pytest.mark.parametrize(
    ("error", "reason", "words"),
    [
        (OSError(errno.EDQUOT, "Disk quota exceeded"), "DISK_FULL", "disk is full"),
        (asyncpg.DiskFullError(), "DATABASE_UNAVAILABLE", "database is full"),
        (
            OperationalError(sqlite3.OperationalError("attempt to write a readonly database")),
            "DATABASE_UNAVAILABLE",
            "read-only",
        ),
    ],
    ids=repr,
)
def test_a_failure_to_write_is_transient_and_names_its_cause(error, reason, words):
    told = as_unavailable(error)
    assert (is_transient(error), told.reason, words in str(told)) == (True, reason, True)


def test_what_the_driver_raises_without_a_server_is_transient(tmp_path_factory):
    async def failure(host, port):
        with pytest.raises((OSError, asyncpg.PostgresError)) as raised:
            await asyncpg.connect(host=host, port=port, user="roost", timeout=30)
        return raised.value

    async def failures():
        with socket.socket() as unused:
            unused.bind(("127.0.0.1", 0))
            refused = await failure(*unused.getsockname())
        async with await asyncio.start_server(lambda _, out: out.close(), "127.0.0.1") as server:
            cut = await failure(*server.sockets[0].getsockname())
        return refused, cut, await failure(str(tmp_path_factory.mktemp("pg")), 5432)

    loop = uvloop.new_event_loop()  # the server's kind of loop
    try:
        assert [
            each for each in loop.run_until_complete(failures()) if not is_transient(each)
        ] == []
    finally:
        loop.close()
