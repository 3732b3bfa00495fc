"""Updates the rows that refer to a role or an agent when that changes.

Rows refer to a role by name, and a name can be reused. So once a deleted role's name matches
another role, it is replaced in those rows by a marked name, which no role can have.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import structlog
from tortoise.expressions import Q, Subquery

from models import (
    OPEN_TURN_STATUSES,
    Agent,
    Channel,
    ChannelLink,
    ChildRun,
    Instance,
    Loop,
    LoopDefinition,
    Schedule,
    Session,
    SessionStatus,
    Task,
    Turn,
    Webhook,
    Workspace,
)
from services.access.actor import Actor
from services.agents.references import References
from services.agents.roles import aliases_of, marked_as_deleted, roles_of
from services.automation.broken_work import BrokenWork
from services.automation.loop_definitions import recipe_of
from services.channels.channels import Channels
from services.common.errors import NotFoundError, is_transient
from services.events.kinds import AgentChanged, SessionChanged
from services.events.workspace_events import WorkspaceEvents
from services.fleet.records import lock_workspace
from services.storage.database import transactional

log = structlog.get_logger()


@dataclass(frozen=True)
class StoredDependants:
    """Implements the `Dependants` hooks of `agents` for sessions, automation and channels."""

    work: BrokenWork
    channels: Channels
    workspace_events: WorkspaceEvents

    async def roles_changed(self, workspace_id: str, new_names: Collection[str] = ()) -> None:
        instances = Instance.filter(workspace_id=workspace_id).order_by("id")
        instance_ids = [instance.id for instance in await instances.select_for_update(no_key=True)]
        roles = await roles_of(workspace_id)
        for name in sorted(aliases_of(roles).union(new_names)):
            await self._mark_in_sessions(workspace_id, name)
            await _mark_in_work(workspace_id, name)
        agents = await Agent.filter(instance_id__in=instance_ids).order_by("id")
        references = References.of(roles, agents)
        await self.work.stop(instance_ids, references)
        await self._prune_allowed(workspace_id, agents, references.roles.difference(new_names))

    async def agents_changed(self, instance: Instance) -> None:
        agents = await Agent.filter(instance_id=instance.id)
        references = References.of(await roles_of(instance.workspace_id), agents)
        await self.work.stop([instance.id], references)

    async def unlink_agent(self, actor: Actor, instance: Instance, agent: Agent) -> None:
        await self.channels.unlink_agent(actor, instance, agent)

    async def repair_all(self) -> None:
        """Repair the references that an earlier release left dangling. It runs at start-up."""
        used = Workspace.filter(id__in=Subquery(Instance.all().values("workspace_id")))
        for (workspace_id,) in await used.values_list("id"):
            try:
                await self._repair(workspace_id)
            except NotFoundError:  # it is being deleted
                continue
            except Exception as error:  # such as a deadlock with another replica
                if not is_transient(error):
                    raise
                log.warning("references left for the next start", workspace=workspace_id)

    @transactional
    async def _repair(self, workspace_id: str) -> None:
        await lock_workspace(workspace_id)
        await self.roles_changed(workspace_id)

    async def _mark_in_sessions(self, workspace_id: str, name: str) -> None:
        """Mark the name in active sessions, and in those of their turns that can lead to a run."""
        active = Session.filter(workspace_id=workspace_id, status=SessionStatus.ACTIVE)
        active_ids = Subquery(active.values("id"))
        delegated = Subquery(ChildRun.filter(session_id__in=active_ids).values("turn_id"))
        may_run = Q(status__in=OPEN_TURN_STATUSES) | Q(id__in=delegated)
        turns = Turn.filter(may_run, session_id__in=active_ids, role=name)
        affected = active.filter(Q(role=name) | Q(id__in=Subquery(turns.values("session_id"))))
        for session in await affected.select_for_update(no_key=True).order_by("id"):
            if session.role == name and not session.is_hidden:
                changed = SessionChanged(
                    session_id=session.id, agent_id=session.agent_id, user_id=session.user_id
                )
                self.workspace_events.publish(workspace_id, session.instance_id, changed)
        await active.filter(role=name).update(role=marked_as_deleted(name))
        await turns.update(role=marked_as_deleted(name))

    async def _prune_allowed(
        self, workspace_id: str, agents: Sequence[Agent], kept: Collection[str]
    ) -> None:
        """Take deleted roles out of `allowedRoles`. A list that becomes empty allows none."""
        for agent in agents:
            names = (agent.allowed_roles or "").splitlines()
            if names != (remaining := [name for name in names if name in kept]):
                agent.allowed_roles = "\n".join(remaining)
                await agent.save(update_fields=["allowed_roles", "updated_at"])
                self.workspace_events.publish(
                    workspace_id, agent.instance_id, AgentChanged(agent_id=agent.id)
                )


async def _mark_in_work(workspace_id: str, name: str) -> None:
    marked = marked_as_deleted(name)
    channel_ids = Subquery(Channel.filter(workspace_id=workspace_id).values("id"))
    for rows in (
        Schedule.filter(workspace_id=workspace_id),
        Webhook.filter(workspace_id=workspace_id),
        Task.filter(workspace_id=workspace_id, is_settled=False),
        ChannelLink.filter(channel_id__in=channel_ids),
    ):
        await rows.filter(role=name).update(role=marked)
    for model in (Loop, LoopDefinition):
        candidates = model.filter(workspace_id=workspace_id, recipe__contains=f'"{name}"')
        for row in await candidates.select_for_update(no_key=True).order_by("id"):
            recipe = recipe_of(row)
            for stage in recipe.stages:
                stage.role = marked if stage.role == name else stage.role
            await model.filter(id=row.id).update(recipe=recipe.model_dump_json())
