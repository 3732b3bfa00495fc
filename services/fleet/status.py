"""Derives an instance's status from its desired state, the backend's observation and its link."""

from dataclasses import dataclass
from typing import Protocol

from models import DesiredState, Instance, InstanceStatus, Maintenance
from services.adapters.backends.interface import Observation, Phase

RECONNECTING = "Reconnecting."
RESTART_PENDING = "New turns wait for a restart, which follows when the running turns have ended."
FALLING_ASLEEP = "It is idle, and falls asleep."
WAITING_TO_WAKE = "Waiting for its turn to wake."
WAKING = "Waking up."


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


def runs_agent(instance: Instance) -> bool:
    """Whether its agent is to run now."""
    if instance.maintenance and instance.status is not InstanceStatus.DELETING:
        return instance.maintenance is Maintenance.TRIAL
    return instance.desired is DesiredState.RUNNING and not instance.is_asleep


def derive_status(
    instance: Instance, seen: Observation, link: LinkHealth, backend_error: str | None
) -> Status:
    previous, note = instance.status, backend_error or instance.maintenance_note
    is_down = seen.phase is Phase.ABSENT or (
        (seen.phase is Phase.UNKNOWN or instance.maintenance is not None)
        and previous in (InstanceStatus.STOPPED, InstanceStatus.ASLEEP)
    )
    if instance.desired is DesiredState.STOPPED:
        return Status(InstanceStatus.STOPPED if is_down else InstanceStatus.STOPPING, note)
    if instance.desired is not DesiredState.RUNNING:
        return Status(InstanceStatus.DELETING, backend_error)
    if instance.is_asleep and not (instance.wake_requested_at and instance.maintenance):
        if not is_down:
            return Status(InstanceStatus.STOPPING, note or FALLING_ASLEEP)
        if not instance.wake_requested_at:
            return Status(InstanceStatus.ASLEEP, note)
    if instance.is_asleep or instance.maintenance:
        return Status(_starting(previous), note or WAITING_TO_WAKE)
    return status_of_agent(instance, seen, link, backend_error)


def status_of_agent(
    instance: Instance, seen: Observation, link: LinkHealth, backend_error: str | None
) -> Status:
    """The status of an instance whose agent is to run."""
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
    waiting = WAKING if instance.woken_at else "Waiting for the agent to answer."
    return Status(_starting(instance.status), outage or seen.reason or link.problem or waiting)


def _starting(previous: InstanceStatus) -> InstanceStatus:
    return previous if previous is InstanceStatus.CREATING else InstanceStatus.STARTING


def why_unavailable(instance: Instance) -> str | None:
    """Return why the instance cannot run a turn, or None if it can or soon will."""
    if instance.desired is DesiredState.STOPPED:
        return f"{instance.name} is stopped. Start it with `startInstance`."
    if instance.desired is not DesiredState.RUNNING:
        return f"{instance.name} is being deleted."
    if instance.status is InstanceStatus.FAILED:
        return f"{instance.name} has failed. {instance.status_reason}"
    return None
