"""What Roost needs from a store of archives."""

from collections.abc import AsyncGenerator, AsyncIterable
from enum import Enum, auto
from typing import Protocol

from services.common.errors import UnavailableError


class StoreError(UnavailableError):
    """The store cannot be reached, read or written."""


class ArchiveMissingError(StoreError):
    def __init__(self, name: str, location: str) -> None:
        super().__init__(f"The snapshot's archive {name} is not in {location}.")


class ArchiveStore(Protocol):
    location: str  # describes the store, and holds no secret

    async def write(self, name: str, chunks: AsyncIterable[bytes]) -> None:
        """Store an archive durably. After a failure, part of it may be left for `delete`."""

    def read(self, name: str) -> AsyncGenerator[bytes]: ...

    async def delete(self, name: str) -> None:
        """Delete an archive, if it exists."""


class StoreScope(Enum):
    """Who can reach a store."""

    ALL_REPLICAS = auto()
    THIS_MACHINE = auto()
    THIS_POD = auto()  # whose data folder is a claim only if the database is in it
