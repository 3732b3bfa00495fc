"""The `node` field, which finds any entity by the prefix of its id."""

from collections.abc import Awaitable, Callable, Sequence
from typing import Annotated, Any

import strawberry
from strawberry import ID

import models
from models.base import Entity
from schema.common.context import Info
from schema.common.describe import arg, resolver
from schema.common.relay import Node
from services.access.actor import Actor
from services.access.rows import finder
from services.registry import Services

Finder = Callable[[Actor, Sequence[str]], Awaitable[list[Any]]]

_WORK: tuple[type[Entity], ...] = (
    *(models.Task, models.Schedule, models.Webhook, models.WebhookDelivery, models.Loop),
    *(models.Evaluation, models.Project, models.Sprint, models.Issue, models.Todo, models.Artifact),
    *(models.Quota, models.CredentialRequest, models.Channel, models.ChannelLink),
    *(models.Terminal, models.ModelCall, models.ModelPrice),
    *(models.Snapshot, models.InstanceOperation, models.Skill, models.McpServer),
)


def _finders(services: Services) -> dict[str, Finder]:
    return {
        models.User.id_prefix: services.accounts.users_by_id,
        models.Token.id_prefix: services.accounts.api_tokens_by_id,
        models.Workspace.id_prefix: services.workspaces.by_id,
        models.Instance.id_prefix: services.instances.by_id,
        models.ModelProvider.id_prefix: services.model_providers.by_id,
        models.Agent.id_prefix: services.agents.by_id,
        models.AgentMemory.id_prefix: services.agents.memories_by_id,
        models.Role.id_prefix: services.roles.by_id,
        models.File.id_prefix: services.uploads.by_id,
        models.Session.id_prefix: services.sessions.by_id,
        models.Message.id_prefix: services.messages.by_id,
        models.ChildRun.id_prefix: services.turns.child_runs_by_id,
        models.Turn.id_prefix: services.turns.by_id,
        **{model.id_prefix: finder(model) for model in _WORK},
    }


@strawberry.type
class NodeQuery:
    @resolver(Node | None)
    async def node(self, info: Info, id: Annotated[ID, arg("Any entity's id.")]) -> Entity | None:
        """Any entity, by its id. Null if there is none that the viewer may see."""
        return await info.context.load(
            _finders(info.context.services).get(id.partition("_")[0], _find_none), id
        )


async def _find_none(_actor: Actor, _ids: Sequence[str]) -> list[Any]:
    return []
