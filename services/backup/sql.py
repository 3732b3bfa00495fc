"""What saving and loading share, both of which work below the models."""

from collections.abc import Iterable

from tortoise import connections
from tortoise.migrations.recorder import MigrationRecorder

# A slow disk may hold up these transactions, and no lease waits for them.
NO_IDLE_LIMIT = "SET LOCAL idle_in_transaction_session_timeout = 0"


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def listed(names: Iterable[str]) -> str:
    return ", ".join(map(quoted, names))


async def applied_migrations() -> list[str]:
    applied = await MigrationRecorder(connections.get("default")).applied_migrations()
    return sorted(migration.name for migration in applied)
