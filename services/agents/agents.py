"""Creates, changes and deletes agents. Every change holds the lock of the agent's instance."""

import re
import secrets
from collections import defaultdict
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

from tortoise.expressions import Subquery

from models import Agent, ErrandKind, Instance, InstanceStatus
from models.agents import (
    MAIN_AGENT,
    MAX_AGENTS,
    RESERVED_NAMES,
    AgentMemory,
    ResponseLength,
    ToolSet,
)
from services.access.actor import Actor
from services.access.rows import conditions_for
from services.agents import memories, tools
from services.agents.catalog import models_of
from services.agents.dependants import Dependants
from services.agents.inspection import Inspection
from services.agents.lookup import agent_on
from services.agents.roles import known_role, roles_of
from services.agents.statistics import Statistics, statistics_of
from services.agents.tools import Tool, ToolKind, ToolVisibility
from services.common.changes import UNCHANGED, Change
from services.common.errors import (
    BadInputError,
    ConflictError,
    NotFoundError,
    UnavailableError,
    found,
)
from services.common.inputs import clean_avatar, clean_model, clean_prose, fold, optional_label
from services.common.slugs import slugify
from services.common.text import clean_label, trim
from services.events.kinds import AgentChanged, AgentDeleted
from services.events.log import EventLog
from services.fleet.config.agents import is_unrestricted, workspace_of
from services.fleet.links import Links
from services.fleet.outbox import InstanceOutbox
from services.fleet.records import InstanceRecords, lock_instance, refuse_if_deleting
from services.storage.database import transactional
from services.storage.paging import Page, PageRequest, paginate
from services.storage.text_filter import matching

# The columns that an update saves. The status is left out, since the agent's turns write it.
_SETTINGS = (
    *("display_name", "description", "avatar", "soul", "backstory", "model", "response_length"),
    *("allowed_roles", "allowed_skills", "disabled_tools", "tool_set", "updated_at"),
)


@dataclass(frozen=True)
class AgentChanges:
    """The fields to set when creating or updating an agent."""

    display_name: Change[str] = UNCHANGED
    description: Change[str] = UNCHANGED
    avatar: Change[str] = UNCHANGED
    soul: Change[str] = UNCHANGED
    backstory: Change[str] = UNCHANGED
    model: Change[str] = UNCHANGED
    response_length: Change[ResponseLength] = UNCHANGED
    tool_set: Change[ToolSet] = UNCHANGED
    allowed_roles: Change[list[str]] = UNCHANGED


@dataclass(frozen=True)
class Agents:
    """Manages agents, their memories and the visibility of their tools."""

    records: InstanceRecords
    links: Links
    events: EventLog
    outbox: InstanceOutbox
    inspection: Inspection
    close_sessions_with: Callable[[Agent], Awaitable[None]]
    dependants: Dependants

    async def by_id(self, actor: Actor, ids: Sequence[str]) -> list[Agent]:
        return await actor.agents().filter(id__in=ids)

    async def find(self, actor: Actor, id_or_name: str, instance_id: str | None) -> Agent | None:
        if instance_id is None:
            return await actor.agents().get_or_none(id=trim(id_or_name)[:40])
        try:
            return await agent_on((await actor.instance(instance_id, "instanceId")).id, id_or_name)
        except NotFoundError:
            return None

    async def page(
        self,
        actor: Actor,
        page: PageRequest,
        *,
        workspace_id: str | None,
        instance_id: str | None,
        search: str | None,
    ) -> Page[Agent]:
        wanted = await conditions_for(
            actor, instance__workspace_id=workspace_id, instance_id=instance_id
        )
        return await paginate(matching(actor.agents().filter(**wanted), search), page)

    async def on_instances(self, instances: Sequence[Instance]) -> list[list[Agent]]:
        agents: defaultdict[str, list[Agent]] = defaultdict(list)
        rows = Agent.filter(instance_id__in=[instance.id for instance in instances])
        for agent in await rows.order_by("id"):
            agents[agent.instance_id].append(agent)
        return [agents[instance.id] for instance in instances]

    async def statistics(self, wanted: Sequence[tuple[Actor, str]]) -> list[Statistics]:
        """Load statistics for a batch of agents.

        A batch comes from one operation, so from one actor.
        """
        return await statistics_of(wanted[0][0], [agent_id for _, agent_id in wanted])

    async def create(self, actor: Actor, instance_id: str, given: AgentChanges) -> Agent:
        instance = await actor.managed_instance(instance_id, "create an agent", "instanceId")
        return await self._add(instance.id, given, await self._offered(actor, instance, given))

    async def update(self, actor: Actor, agent_id: str, changes: AgentChanges) -> Agent:
        _, instance = await _managed(actor, agent_id, "id")
        return await self._change(
            actor, agent_id, changes, await self._offered(actor, instance, changes)
        )

    @transactional
    async def delete(self, actor: Actor, agent_id: str) -> str:
        agent, instance = await _lock_managed(actor, agent_id, "id")
        if agent.name == MAIN_AGENT:
            raise ConflictError("Every instance keeps its main agent.", reason="MAIN_AGENT")
        await self.close_sessions_with(agent)
        await self.dependants.unlink_agent(actor, instance, agent)
        await agent.delete()
        await self.dependants.agents_changed(instance)
        await self.outbox.add(instance.id, ErrandKind.REMOVE_FILES, workspace_of(agent))
        await self.records.replan(Instance.filter(id=instance.id))
        await self.events.append(
            instance.workspace_id, instance.id, AgentDeleted(agent_id=agent.id)
        )
        return agent.id

    async def memories_by_id(self, actor: Actor, ids: Sequence[str]) -> list[AgentMemory]:
        visible = Subquery(actor.agents().values("id"))
        return await AgentMemory.filter(id__in=ids, agent_id__in=visible)

    async def memory_page(
        self, agent: Agent, category: str | None, page: PageRequest
    ) -> Page[AgentMemory]:
        rows = AgentMemory.filter(agent_id=agent.id)
        if category := optional_label(category, "category"):
            rows = rows.filter(category=fold(category))
        return await paginate(rows, page)

    @transactional
    async def set_memory(
        self, actor: Actor, agent_id: str, key: str, content: str, category: str | None
    ) -> AgentMemory:
        agent, instance = await _lock_managed(actor, agent_id, "agentId")
        memory = await memories.remember(agent, key, content, category)
        await self._announce(instance, agent, replan=False)
        return memory

    @transactional
    async def delete_memory(self, actor: Actor, agent_id: str, key: str) -> str:
        agent, instance = await _lock_managed(actor, agent_id, "agentId")
        memory_id = await memories.forget(agent, key)
        await self._announce(instance, agent, replan=False)
        return memory_id

    async def set_tool_visibility(
        self, actor: Actor, agent_id: str, kind: ToolKind, name: str, visibility: ToolVisibility
    ) -> Tool:
        agent, _ = await _managed(actor, agent_id, "agentId")
        list_all = self.inspection.tools if kind is ToolKind.TOOL else self.inspection.skills
        among = await list_all(actor, agent)
        tool = tools.pick(among, name, kind)
        tools.require_possible(tool, visibility)
        on = visibility is not ToolVisibility.DISABLED
        agent = await self._switch(actor, agent_id, tool, among, on=on)
        now = await list_all(actor, agent)
        return tools.pick(now, name, kind)

    @transactional
    async def _switch(
        self, actor: Actor, agent_id: str, tool: Tool, among: list[Tool], *, on: bool
    ) -> Agent:
        agent, instance = await _lock_managed(actor, agent_id, "agentId")
        tools.switch(agent, tool, among, on=on)
        await agent.save(update_fields=_SETTINGS)
        await self._announce(instance, agent, replan=True)
        return agent

    @transactional
    async def _add(self, instance_id: str, given: AgentChanges, offered: list[str]) -> Agent:
        instance = await lock_instance(instance_id)
        refuse_if_deleting(instance)
        agent = Agent(instance_id=instance.id)
        await _apply(agent, instance, given, offered)
        agent.name = slugify(agent.display_name)
        agent.gateway_id = f"{agent.name}-{secrets.token_hex(4)}"
        names = [name for (name,) in await Agent.filter(instance=instance).values_list("name")]
        if agent.name in RESERVED_NAMES:
            raise BadInputError(
                f"@{agent.name} addresses a whole group. Choose another display name.",
                reason="NAME_RESERVED",
                field="displayName",
            )
        if agent.name in names:
            raise ConflictError(
                f"An agent named {agent.name} exists already. Choose another display name.",
                reason="NAME_TAKEN",
                field="displayName",
            )
        if len(names) >= MAX_AGENTS:
            raise ConflictError(
                f"An instance can have {MAX_AGENTS} agents. Delete one first.",
                reason="LIMIT_REACHED",
            )
        await agent.save()
        await self._announce(instance, agent, replan=True)
        return agent

    @transactional
    async def _change(
        self, actor: Actor, agent_id: str, changes: AgentChanges, offered: list[str]
    ) -> Agent:
        agent, instance = await _lock_managed(actor, agent_id, "id")
        configured = _as_configured(agent)
        await _apply(agent, instance, changes, offered)
        await agent.save(update_fields=_SETTINGS)
        if changes.allowed_roles is not UNCHANGED:
            await self.dependants.agents_changed(instance)
        await self._announce(instance, agent, replan=_as_configured(agent) != configured)
        return agent

    async def _offered(self, actor: Actor, instance: Instance, changes: AgentChanges) -> list[str]:
        """List the models to validate a new choice against.

        Empty if the instance cannot answer now.
        """
        if changes.model is UNCHANGED or not changes.model:
            return []
        if instance.status is not InstanceStatus.RUNNING:
            return []
        try:
            offered = await models_of(self.links, actor, instance.id)
        except UnavailableError:
            return []
        return [model.qualified_name for model in offered]

    async def _announce(self, instance: Instance, agent: Agent, *, replan: bool) -> None:
        if replan:
            await self.records.replan(Instance.filter(id=instance.id))
        await self.events.append(
            instance.workspace_id, instance.id, AgentChanged(agent_id=agent.id)
        )


def _as_configured(agent: Agent) -> tuple[object, ...]:
    """Return the agent's values that its instance's config depends on."""
    return agent.model, agent.tool_set, is_unrestricted(agent)


async def _managed(actor: Actor, agent_id: str, field: str) -> tuple[Agent, Instance]:
    agent = found(await actor.agents().get_or_none(id=trim(agent_id)[:40]), "agent", field)
    return agent, await actor.managed_instance(agent.instance_id, "change an agent", field)


async def _lock_managed(actor: Actor, agent_id: str, field: str) -> tuple[Agent, Instance]:
    agent, instance = await _managed(actor, agent_id, field)
    instance = await lock_instance(instance.id)
    refuse_if_deleting(instance)
    return found(await Agent.get_or_none(id=agent.id), "agent", field), instance


async def _apply(
    agent: Agent, instance: Instance, changes: AgentChanges, offered: list[str]
) -> None:
    if changes.display_name is not UNCHANGED:
        agent.display_name = clean_label(changes.display_name or "", "displayName")
    if changes.description is not UNCHANGED:
        agent.description = optional_label(changes.description, "description")
    if changes.avatar is not UNCHANGED:
        agent.avatar = clean_avatar(changes.avatar)
    if changes.soul is not UNCHANGED:
        agent.soul = clean_prose(changes.soul, "soul")
    if changes.backstory is not UNCHANGED:
        agent.backstory = clean_prose(changes.backstory, "backstory")
    if changes.model is not UNCHANGED:
        agent.model = _choose_model(changes.model, offered)
    if changes.response_length is not UNCHANGED:
        agent.response_length = changes.response_length or ResponseLength.AUTO
    if changes.tool_set is not UNCHANGED:
        agent.tool_set = changes.tool_set or ToolSet.FULL
    if changes.allowed_roles is not UNCHANGED:
        agent.allowed_roles = await _role_names(instance.workspace_id, changes.allowed_roles)


def _choose_model(typed: str | None, offered: list[str]) -> str | None:
    model = clean_model(typed)
    if model is None or not offered or model in offered:
        return model
    if spelled := next((each for each in offered if each.lower() == model.lower()), None):
        return clean_model(spelled)
    raise BadInputError(
        f"The instance has no model {model}. Choose one such as: {', '.join(offered[:10])}.",
        reason="MODEL_NOT_FOUND",
        field="model",
    )


async def _role_names(workspace_id: str, typed: list[str] | None) -> str | None:
    if typed is None:
        return None
    roles = await roles_of(workspace_id)
    wanted = {part for entry in typed for part in re.split("[,\n]", entry) if trim(part)}
    if not wanted:
        raise BadInputError(
            "`allowedRoles` is empty. Name a role, or pass null to allow all.", field="allowedRoles"
        )
    return "\n".join(sorted({known_role(roles, name, "allowedRoles").name for name in wanted}))
