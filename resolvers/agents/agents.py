"""Root fields for agents, their memories and their tools."""

from typing import Annotated

import strawberry
from strawberry import ID

import models
from models import agents as rows
from resolvers.agents.roles import RoleMutation, RoleQuery
from resolvers.common.arguments import InWorkspace, OnInstance, change
from schema.agents.agents import (
    Agent,
    AgentConnection,
    AgentMemory,
    CreateAgentInput,
    SetAgentMemoryInput,
    UpdateAgentInput,
)
from schema.agents.inspection import AgentTool, SetToolVisibilityInput
from schema.common.context import Info
from schema.common.describe import arg, resolver
from schema.common.lists import order_of, search_in
from schema.common.orders import AgentOrder
from schema.common.relay import After, Before, First, Last
from services.agents.agents import AgentChanges
from services.agents.tools import Tool
from services.storage.paging import Page, PageRequest

AgentId = Annotated[ID, arg("The agent's id.")]


def _changes(input: CreateAgentInput | UpdateAgentInput) -> AgentChanges:
    return AgentChanges(
        display_name=change(input.display_name),
        description=change(input.description),
        avatar=change(input.avatar),
        soul=change(input.soul),
        backstory=change(input.backstory),
        model=change(input.model),
        response_length=change(input.response_length),
        tool_set=change(input.tool_set),
        allowed_roles=change(input.allowed_roles),
    )


@strawberry.type
class AgentQuery(RoleQuery):
    @resolver(AgentConnection)
    async def agents(
        self,
        info: Info,
        workspace_id: InWorkspace = None,
        instance_id: OnInstance = None,
        search: Annotated[str | None, search_in("the name or display name")] = None,
        order_by: AgentOrder = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Agent]:
        """The agents of the instances that the viewer may use, oldest first."""
        return await info.context.services.agents.page(
            info.context.actor,
            PageRequest(first, after, last, before, order_of(order_by)),
            workspace_id=workspace_id,
            instance_id=instance_id,
            search=search,
        )

    @resolver(Agent | None)
    async def agent(
        self,
        info: Info,
        id: Annotated[ID, arg("The agent's id, or with `instanceId` its name.")],
        instance_id: Annotated[ID | None, arg("The id or name of its instance.")] = None,
    ) -> models.Agent | None:
        """An agent, by its id, or by its name on an instance."""
        return await info.context.services.agents.find(info.context.actor, id, instance_id)


@strawberry.type
class AgentMutation(RoleMutation):
    @resolver(Agent)
    async def create_agent(
        self, info: Info, input: Annotated[CreateAgentInput, arg("The agent.")]
    ) -> models.Agent:
        """Add an agent to an instance, with a folder of its own. It needs no restart."""
        agents = info.context.services.agents
        return await agents.create(info.context.actor, input.instance_id, _changes(input))

    @resolver(Agent)
    async def update_agent(
        self, info: Info, input: Annotated[UpdateAgentInput, arg("The changes.")]
    ) -> models.Agent:
        """Change an agent, from its next turn on, in all its sessions."""
        agents = info.context.services.agents
        return await agents.update(info.context.actor, input.id, _changes(input))

    @resolver(ID)
    async def delete_agent(self, info: Info, id: AgentId) -> str:
        """Delete an agent with its memories and its folder, and close its sessions.

        Its schedules and webhooks are disabled.
        """
        return await info.context.services.agents.delete(info.context.actor, id)

    @resolver(AgentMemory)
    async def set_agent_memory(
        self, info: Info, input: Annotated[SetAgentMemoryInput, arg("The memory.")]
    ) -> rows.AgentMemory:
        """Add or replace a memory. Everyone who may use the agent can read it."""
        return await info.context.services.agents.set_memory(
            info.context.actor, input.agent_id, input.key, input.content, input.category
        )

    @resolver(ID)
    async def delete_agent_memory(
        self, info: Info, agent_id: AgentId, key: Annotated[str, arg("The memory's key.")]
    ) -> str:
        """Take a memory out of the agent's prompt."""
        return await info.context.services.agents.delete_memory(info.context.actor, agent_id, key)

    @resolver(AgentTool)
    async def set_tool_visibility(
        self, info: Info, input: Annotated[SetToolVisibilityInput, arg("The choice.")]
    ) -> Tool:
        """Turn a tool or skill on or off for one agent, within what its instance allows."""
        return await info.context.services.agents.set_tool_visibility(
            info.context.actor, input.agent_id, input.kind, input.name, input.visibility
        )
