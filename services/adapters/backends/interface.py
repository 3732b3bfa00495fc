"""What Roost needs from a runtime. A backend knows nothing of users, sessions or the database."""

import socket
from collections.abc import Callable, Mapping
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum, auto
from typing import Protocol

from services.common.errors import UnavailableError
from services.common.quantities import Resources, Storage
from services.events.feed import Source

CHECK_TIMEOUT_SECONDS = 3
MAX_LOG_LINE_BYTES = 256 << 10


class BackendError(UnavailableError):
    """The backend could not do it. The message is shown as the instance's status reason."""


@dataclass(frozen=True)
class InstanceRef:
    id: str
    name: str


@dataclass(frozen=True)
class InstanceSpec:
    ref: InstanceRef
    running: bool
    boot: str  # a digest of all that a running agent cannot take up; when it changes, restart
    resources: Resources
    storage: Storage
    image: str | None  # None for the backend's own default
    # These two can change under a running agent, and must reach it without a restart.
    authorized_keys: tuple[str, ...]
    config: str = field(repr=False)
    environment: Mapping[str, str] = field(repr=False)
    host_key: str = field(repr=False)


class Phase(Enum):
    ABSENT = auto()  # nothing runs
    PENDING = auto()  # the agent's process is on its way
    UP = auto()  # the agent's process exists, though it may not answer yet
    TERMINATING = auto()
    UNKNOWN = auto()  # the backend cannot tell at the moment


@dataclass(frozen=True)
class Observation:
    phase: Phase
    boot: str | None = None  # of the spec that the runtime was started from
    endpoint: str | None = None  # names the SSH server, if there is one
    reason: str | None = None  # why the agent is not up, or why it last went down
    failing: bool = False  # whether waiting is unlikely to help
    process: str | None = None  # names the agent's present process, or else its last


@dataclass(slots=True)
class RawLogLine:
    position: int
    time: datetime | None
    text: str

    @property
    def size(self) -> int:
        return len(self.text)


class LogSource(Source[RawLogLine], Protocol):
    """An instance's output, across restarts. Reading from a position that is gone raises."""

    async def position_before_last(self, lines: int) -> int: ...


class Backend(Protocol):
    name: str
    location: str  # where its instances are, in words; replicas must agree on it
    shares_host: bool  # whether agents run as the server's own OS user

    async def watch(self, changed: Callable[[str], None]) -> None:
        """Report the id of each instance whose observation has changed. Never returns."""

    async def observe(self, ref: InstanceRef) -> Observation: ...

    async def apply(self, spec: InstanceSpec) -> None:
        """Move towards the spec. Safe to repeat, and writes nothing if all is as wanted."""

    async def remove(self, ref: InstanceRef, *, keep_data: bool) -> bool:
        """Move towards having no trace of the instance, and tell whether that is reached."""

    def dial(self, ref: InstanceRef) -> AbstractAsyncContextManager[socket.socket]:
        """Connect to the instance's SSH server."""

    def logs(self, ref: InstanceRef) -> LogSource: ...

    async def check(self) -> None:
        """Raise if the backend cannot do its work."""

    async def close(self) -> None: ...
