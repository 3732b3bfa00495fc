"""Derives an instance's status from its desired state, the backend's observation and its link."""

from dataclasses import dataclass
from typing import Protocol

from models import DesiredState, Instance, InstanceStatus
from services.adapters.backends.interface import Observation, Phase

RECONNECTING = "Reconnecting."
RESTART_PENDING = "New turns wait for a restart, which follows when the running turns have ended."


@dataclass(frozen=True)
class Status:
    """An instance's status, with its reason."""

    value: InstanceStatus
    reason: str | None = None


class LinkHealth(Protocol):
    """The parts of an `AgentLink` that a status depends on."""

    @property
    def ssh(self) -> object: ...
    @property
    def gateway(self) -> object: ...
    @property
    def problem(self) -> str | None: ...
    @property
    def is_broken(self) -> bool: ...


def derive_status(
    desired: DesiredState,
    previous: InstanceStatus,
    seen: Observation,
    link: LinkHealth,
    backend_error: str | None,
) -> Status:
    if desired is DesiredState.STOPPED:
        if seen.phase is Phase.ABSENT or (
            seen.phase is Phase.UNKNOWN and previous is InstanceStatus.STOPPED
        ):
            return Status(InstanceStatus.STOPPED, backend_error)
        return Status(InstanceStatus.STOPPING, backend_error)
    if desired is not DesiredState.RUNNING:
        return Status(InstanceStatus.DELETING, backend_error)
    if link.gateway:
        return Status(InstanceStatus.RUNNING, backend_error)
    if backend_error:
        return Status(InstanceStatus.FAILED, backend_error)
    if seen.failing:
        return Status(InstanceStatus.FAILED, seen.reason)
    if link.is_broken:
        return Status(InstanceStatus.FAILED, link.problem)
    # While the process is up, `seen.reason` is about an earlier process.
    outage = link.problem if seen.phase is Phase.UP and not link.ssh else None
    is_new = previous is InstanceStatus.CREATING
    return Status(
        InstanceStatus.CREATING if is_new else InstanceStatus.STARTING,
        outage or seen.reason or link.problem or "Waiting for the agent to answer.",
    )


def why_unavailable(instance: Instance) -> str | None:
    """Return why the instance cannot run a turn, or None if it can or soon will."""
    if instance.desired is DesiredState.STOPPED:
        return f"{instance.name} is stopped. Start it with `startInstance`."
    if instance.desired is not DesiredState.RUNNING:
        return f"{instance.name} is being deleted."
    if instance.status is InstanceStatus.FAILED:
        return f"{instance.name} has failed. {instance.status_reason}"
    return None
