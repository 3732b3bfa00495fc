"""Finds any entity by the prefix of its id, for `node` and for the entities of events."""

from collections.abc import Awaitable, Callable, Sequence
from typing import Any

import models
from models.base import Entity
from schema.common.context import Context
from services.access.actor import Actor
from services.access.rows import finder
from services.admin.audit_log import entries_by_id
from services.automation.loop_definitions import definitions_by_id
from services.registry import Services

Finder = Callable[[Actor, Sequence[str]], Awaitable[list[Any]]]

_PLAIN: tuple[type[Entity], ...] = (
    *(models.Task, models.Schedule, models.Webhook, models.WebhookDelivery, models.Loop),
    *(models.Evaluation, models.Project, models.Sprint, models.Issue, models.Todo, models.Artifact),
    *(models.Quota, models.CredentialRequest, models.Channel, models.ChannelLink),
    *(models.ChannelEvent, models.ChannelDelivery),
    *(models.Terminal, models.ModelCall, models.ModelPrice),
    *(models.Snapshot, models.InstanceOperation, models.Skill, models.McpServer),
)
_FINDERS: dict[str, Callable[[Services], Finder]] = {
    models.User.id_prefix: lambda services: services.accounts.users_by_id,
    models.Token.id_prefix: lambda services: services.accounts.api_tokens_by_id,
    models.Workspace.id_prefix: lambda services: services.workspaces.by_id,
    models.Instance.id_prefix: lambda services: services.instances.by_id,
    models.ModelProvider.id_prefix: lambda services: services.model_providers.by_id,
    models.Agent.id_prefix: lambda services: services.agents.by_id,
    models.AgentMemory.id_prefix: lambda services: services.agents.memories_by_id,
    models.Role.id_prefix: lambda services: services.roles.by_id,
    models.File.id_prefix: lambda services: services.uploads.by_id,
    models.Session.id_prefix: lambda services: services.sessions.by_id,
    models.Message.id_prefix: lambda services: services.messages.by_id,
    models.ChildRun.id_prefix: lambda services: services.turns.child_runs_by_id,
    models.Turn.id_prefix: lambda services: services.turns.by_id,
    models.AuditEntry.id_prefix: lambda _: entries_by_id,
    models.LoopDefinition.id_prefix: lambda _: definitions_by_id,
}
_PLAIN_FINDERS: dict[str, Finder] = {model.id_prefix: finder(model) for model in _PLAIN}


def load_entity(context: Context, id_: str) -> Awaitable[Any]:
    """Load an entity. It is None if there is none that the viewer may see."""
    prefix = id_.partition("_")[0]
    if prefix in _FINDERS:
        return context.load(_FINDERS[prefix](context.services), id_)
    return context.load(_PLAIN_FINDERS.get(prefix, _find_none), id_)


async def _find_none(_actor: Actor, _ids: Sequence[str]) -> list[Any]:
    return []
