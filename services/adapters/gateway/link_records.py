"""A link's history for the audit log, and its health statistics."""

from dataclasses import dataclass, field
from datetime import UTC, datetime

from models import AuditEventType, SshConnectionState
from services.adapters.ssh.tunnel import Traffic

MAX_UNSAVED = 200


@dataclass(frozen=True)
class StateChange:
    """A change of the SSH connection's state."""

    state: SshConnectionState
    at: datetime


@dataclass(frozen=True)
class Incident:
    """A connection event to write to the audit log."""

    kind: AuditEventType
    details: str
    seconds: float | None


LinkHistoryEntry = StateChange | Incident


class LinkHistory:
    """A bounded buffer of a link's state changes and incidents that are not yet stored."""

    def __init__(self) -> None:
        self._unsaved: list[LinkHistoryEntry] = []
        self._last_incident: Incident | None = None

    def note_state(self, state: SshConnectionState) -> None:
        del self._unsaved[MAX_UNSAVED:]  # make room, so that the latest state is always kept
        self._unsaved.append(StateChange(state, datetime.now(UTC)))

    def note(self, kind: AuditEventType, details: str, seconds: float | None = None) -> None:
        """Record an incident, unless it repeats the last one, as endless retries would."""
        incident = Incident(kind, details, seconds)
        if incident != self._last_incident and len(self._unsaved) < MAX_UNSAVED:
            self._unsaved.append(incident)
        self._last_incident = incident

    def unsaved(self) -> list[LinkHistoryEntry]:
        return self._unsaved[:MAX_UNSAVED]

    def forget(self, count: int) -> None:
        del self._unsaved[:count]


@dataclass
class LinkFigures:
    """A link's health statistics, counted in the owner's memory since it claimed the instance."""

    connected_at: datetime | None = None
    last_check_at: datetime | None = None
    last_check_passed: bool = False
    successful_checks: int = 0
    failed_checks: int = 0
    tunnel_opened_at: datetime | None = None
    tunnel_error: str | None = None
    traffic: Traffic = field(default_factory=Traffic)
    agent_version: str | None = None

    @property
    def healthy(self) -> bool:
        return self.connected_at is not None and self.last_check_passed

    @property
    def total_checks(self) -> int:
        return self.successful_checks + self.failed_checks

    @property
    def success_rate(self) -> float:
        return self.successful_checks / max(self.total_checks, 1)

    @property
    def uptime_seconds(self) -> int:
        since = self.connected_at
        return max(int((datetime.now(UTC) - since).total_seconds()), 0) if since else 0

    def count_check(self, passed: bool) -> None:
        self.last_check_at, self.last_check_passed = datetime.now(UTC), passed
        self.successful_checks += passed
        self.failed_checks += not passed
