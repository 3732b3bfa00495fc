"""Summarizes a workspace's instances and latest message, within what the viewer may see."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from tortoise.functions import Count

from models import InstanceStatus, Message, Workspace
from models.chat import SPOKEN_KINDS
from services.access.actor import Actor

RECENT_SESSIONS = 20


class RuntimeStatus(StrEnum):
    """The combined status of a workspace's instances."""

    PROVISIONING = "provisioning"
    READY = "ready"
    OFFLINE = "offline"
    FAILED = "failed"
    DELETING = "deleting"


@dataclass(frozen=True)
class Runtime:
    """A workspace's combined status, and its numbers of instances and agents."""

    status: RuntimeStatus
    instance_count: int
    running_count: int
    agent_count: int


async def runtimes_of(wanted: Sequence[tuple[Actor, Workspace]]) -> list[Runtime]:
    """Summarize a batch of workspaces. A batch comes from one operation, so from one actor."""
    actor, ids = wanted[0][0], [workspace.id for _, workspace in wanted]
    instances = actor.instances().filter(workspace_id__in=ids)
    statuses = Counter(await instances.values_list("workspace_id", "status"))
    agents = actor.agents().filter(instance__workspace_id__in=ids).annotate(count=Count("id"))
    home = "instance__workspace_id"
    agent_counts = dict(await agents.group_by(home).values_list(home, "count"))

    def runtime_of(workspace: Workspace) -> Runtime:
        counts = {status: statuses[workspace.id, status] for status in InstanceStatus}
        return Runtime(
            RuntimeStatus.DELETING if workspace.is_deleting else _overall(counts),
            sum(counts.values()),
            counts[InstanceStatus.RUNNING],
            agent_counts.get(workspace.id, 0),
        )

    return [runtime_of(workspace) for _, workspace in wanted]


async def last_message_in(actor: Actor, workspace: Workspace) -> Message | None:
    sessions = actor.sessions().filter(workspace=workspace, is_hidden=False, turn_count__gt=0)
    recent = await sessions.order_by("-updated_at").limit(RECENT_SESSIONS).values_list("id")
    spoken = Message.filter(
        session_id__in=[id_ for (id_,) in recent], kind__in=SPOKEN_KINDS, is_withdrawn=False
    )
    return await spoken.order_by("-id").first()


def _overall(counts: dict[InstanceStatus, int]) -> RuntimeStatus:
    if counts[InstanceStatus.FAILED]:
        return RuntimeStatus.FAILED
    if counts[InstanceStatus.CREATING] or counts[InstanceStatus.STARTING]:
        return RuntimeStatus.PROVISIONING
    is_usable = counts[InstanceStatus.RUNNING] or counts[InstanceStatus.ASLEEP]
    return RuntimeStatus.READY if is_usable else RuntimeStatus.OFFLINE
