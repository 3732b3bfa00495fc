"""The context that all resolvers of one operation share, with its data loaders."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

import strawberry
from strawberry.dataloader import DataLoader

from models.base import ID_LENGTH, Entity
from services.access.actor import Actor
from services.access.tokens import IssuedToken
from services.common.errors import UnauthenticatedError
from services.registry import Services

Row = TypeVar("Row", bound=Entity)
K = TypeVar("K")
V = TypeVar("V")

MAX_BATCH = 500


class Client(Protocol):
    """The HTTP request or the socket that an operation came by."""

    @property
    def services(self) -> Services: ...

    @property
    def address(self) -> str: ...

    async def authenticate(self) -> Actor: ...

    def remember(self, sign_in: IssuedToken | None) -> None:
        """Set or clear the cookie, where the transport has one."""


@dataclass
class Context:
    client: Client
    services: Services
    identity: Actor | UnauthenticatedError
    _loaders: dict[object, DataLoader[Any, Any]] = field(default_factory=dict)
    _changes_seen: int | None = None  # the guard's count when `identity` was last read
    _heads: dict[str, Awaitable[int]] = field(default_factory=dict)
    _heads_scope: object = None

    @classmethod
    async def of(cls, client: Client) -> "Context":
        try:
            return cls(client, client.services, await client.authenticate())
        except UnauthenticatedError as error:
            return cls(client, client.services, error)

    @property
    def actor(self) -> Actor:
        if isinstance(self.identity, UnauthenticatedError):
            raise UnauthenticatedError(str(self.identity), reason=self.identity.reason)
        return self.identity

    async def refresh(self) -> None:
        """Read the viewer's rights again, if anyone's have changed. A subscription lasts long."""
        if self._changes_seen != self.services.guard.changes_seen:
            await self.batch(self._read_identity, None)

    async def _read_identity(self, callers: Sequence[None]) -> list[None]:
        changes_seen = self.services.guard.changes_seen
        self.identity = (await Context.of(self.client)).identity
        self._changes_seen = changes_seen
        return list(callers)

    def event_head(self, session_id: str, scope: object) -> Awaitable[int]:
        """The position of a session's latest event, which is read once for each `scope`."""
        if scope is not self._heads_scope:
            self._heads, self._heads_scope = {}, scope
        if session_id not in self._heads:
            self._heads[session_id] = self.batch(self.services.sessions.event_heads, session_id)
        return self._heads[session_id]

    def load(
        self, by_id: Callable[[Actor, Sequence[str]], Awaitable[list[Row]]], row_id: str | None
    ) -> Awaitable[Row | None]:
        """Fetch a row along with all others that this operation asks the same service for."""
        actor = self.actor

        async def load_rows(ids: Sequence[str]) -> list[Row | None]:
            rows = {
                row.id: row
                for row in await by_id(actor, [i for i in set(ids) if 0 < len(i) <= ID_LENGTH])
            }
            return [rows.get(id_) for id_ in ids]

        return self._loader(by_id, load_rows).load(row_id or "")

    def batch(self, compute: Callable[[Sequence[K]], Awaitable[list[V]]], key: K) -> Awaitable[V]:
        """Compute one value along with all others of its kind in this operation."""
        return self._loader(compute, compute).load(key)

    def _loader(
        self, name: object, load: Callable[[Sequence[K]], Awaitable[list[V]]]
    ) -> DataLoader[K, V]:
        if name not in self._loaders:
            # No cache: a later mutation in the same operation must see what an earlier one did.
            self._loaders[name] = DataLoader(load, cache=False, max_batch_size=MAX_BATCH)
        return self._loaders[name]


Info = strawberry.Info[Context, None]
