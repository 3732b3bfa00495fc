"""What Roost needs from a runtime. A backend knows nothing of users, sessions or the database."""

import socket
from collections.abc import Callable, Mapping
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum, auto
from typing import Protocol

from services.adapters.openclaw.package import OPENCLAW_VERSION
from services.common.errors import UnavailableError
from services.common.quantities import Resources, Storage
from services.events.feed import Source

CHECK_TIMEOUT_SECONDS = 3
MAX_LOG_LINE_BYTES = 256 << 10


class BackendError(UnavailableError):
    """A backend operation failed. The message is shown as the instance's status reason."""


@dataclass(frozen=True)
class InstanceRef:
    """Identifies an instance to a backend."""

    id: str
    name: str


@dataclass(frozen=True)
class InstanceSpec:
    """The desired state of an instance, which `Backend.apply` works towards."""

    ref: InstanceRef
    running: bool
    boot: str  # a digest of the settings that a running agent cannot reload; a change restarts it
    resources: Resources
    storage: Storage
    image: str | None  # None for the backend's own default
    # These two can change under a running agent, and must reach it without a restart.
    authorized_keys: tuple[str, ...]
    config: str = field(repr=False)
    environment: Mapping[str, str] = field(repr=False)
    host_key: str = field(repr=False)
    is_sandboxed: bool = False  # on the local backend
    has_open_network: bool = True  # or else its only way out is its SSH connection
    openclaw_version: str = OPENCLAW_VERSION  # on the local backend
    # With `running` off: SSH is to work without an agent, if the files cannot be reached otherwise.
    serves_files: bool = False


class Phase(Enum):
    """The observed lifecycle phase of an instance's runtime."""

    ABSENT = auto()  # nothing runs
    PENDING = auto()  # the agent's process is about to start
    UP = auto()  # the agent's process exists, though it may not answer yet
    TERMINATING = auto()
    UNKNOWN = auto()  # the backend cannot tell at the moment


@dataclass(frozen=True)
class Observation:
    """The observed state of an instance, as its backend reports it."""

    phase: Phase
    boot: str | None = None  # of the spec that the runtime was started from
    endpoint: str | None = None  # identifies the SSH server, if there is one
    reason: str | None = None  # why the agent is not up, or why it last went down
    failing: bool = False  # whether waiting is unlikely to help
    process: str | None = None  # identifies the agent's current process, or else its last
    warning: str | None = None  # something amiss that does not keep the agent from running
    is_queued: bool = False  # whether it waits for other agents to finish starting


@dataclass(slots=True)
class RawLogLine:
    """One unparsed line of an instance's log, with its position."""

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
    """Starts, observes and removes instances, and gives access to their SSH port and logs."""

    name: str
    location: str  # describes where its instances run; replicas must agree on it
    api_url: str | None  # of the service that it is driven through, if it has one
    is_local: bool  # whether agents run on the server's own machine
    default_image: str | None  # none if it runs no images

    async def watch(self, changed: Callable[[str], None]) -> None:
        """Report the id of each instance whose observation has changed. Never returns."""

    async def observe(self, ref: InstanceRef) -> Observation: ...

    async def apply(self, spec: InstanceSpec) -> None:
        """Take a step towards the spec. Idempotent, and writes nothing if nothing differs."""

    async def remove(self, ref: InstanceRef, *, keep_data: bool) -> bool:
        """Take a step towards deleting the instance. Returns whether it is fully gone."""

    def can_shrink_to(self, ref: InstanceRef, storage: Storage) -> bool:
        """Whether the instance is known to have no volume that is larger than these sizes."""

    def dial(self, ref: InstanceRef) -> AbstractAsyncContextManager[socket.socket]:
        """Connect to the instance's SSH server."""

    def logs(self, ref: InstanceRef) -> LogSource: ...

    async def check(self) -> None:
        """Raise if the backend cannot do its work."""

    async def close(self) -> None: ...
