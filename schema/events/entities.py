"""The fields by which an event leads to the entities whose ids it has.

They are loaded for each viewer as each event is sent, so a selection with one is never shared.
"""

import asyncio
from typing import Annotated, Any, Optional

import strawberry
from strawberry import Parent

from schema.common.context import Info
from schema.common.finders import load_entity

_MODULES = {  # where each type is declared. Some of those import the events in turn.
    "agents.agents": ["Agent"],
    "access.workspaces": ["User"],
    "automation.evaluations": ["Evaluation"],
    "automation.issues": ["Issue"],
    "automation.loop_definitions": ["LoopDefinition"],
    "automation.loops": ["Loop"],
    "automation.schedules": ["Schedule"],
    "automation.tasks": ["Task"],
    "automation.webhooks": ["Webhook", "WebhookDelivery"],
    "channels": ["Channel", "ChannelDelivery", "ChannelEvent"],
    "chat.messages": ["Message"],
    "chat.sessions": ["Session"],
    "chat.turns": ["ChildRun", "Turn"],
    "chat.uploads": ["File"],
    "extensions.mcp_servers": ["McpServer"],
    "extensions.skills": ["Skill"],
    "fleet.instances": ["Instance"],
    "integrations.apps": ["CredentialRequest"],
    "lifecycle.operations": ["InstanceOperation"],
    "lifecycle.snapshots": ["Snapshot"],
    "plans.artifacts": ["Artifact"],
    "plans.projects": ["Project", "Sprint"],
    "plans.todos": ["Todo"],
    "usage.reports": ["Quota"],
}


def entity(type_name: str, id_field: str) -> Any:
    """The entity whose id the event has in `id_field`."""

    async def resolve(event: Parent[Any], info: Info) -> Any:
        return await _load(info, getattr(event, id_field))

    description = (
        f"The `{type_name}` as it is now. Null if it is gone, or the viewer may not see it."
    )
    nullable: Any = Optional[_lazy(type_name)]  # noqa: UP045
    return strawberry.field(resolve, description=description, graphql_type=nullable)


def agents(ids_field: str) -> Any:
    async def resolve(event: Parent[Any], info: Info) -> Any:
        loaded = await asyncio.gather(*(_load(info, id_) for id_ in getattr(event, ids_field)))
        return list(filter(None, loaded))

    agent: Any = _lazy("Agent")
    description = "Those agents as they are now, less any that are gone."
    return strawberry.field(resolve, description=description, graphql_type=list[agent])


async def _load(info: Info, id_: str | None) -> Any:
    if not id_:
        return None
    if info.root_value is not None:  # in a subscription, whose viewer's rights may have changed
        await info.context.refresh()
    return await load_entity(info.context, id_)


def _lazy(type_name: str) -> Any:
    module = next(module for module, names in _MODULES.items() if type_name in names)
    return Annotated[type_name, strawberry.lazy(f"schema.{module}")]
