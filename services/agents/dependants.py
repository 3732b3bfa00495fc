"""How changes to roles and agents reach the features that refer to them."""

from collections.abc import Collection
from typing import Protocol

from models import Agent, Instance
from services.access.actor import Actor


class Dependants(Protocol):
    """Hooks for changes to roles and agents. Call them within the change's transaction."""

    async def roles_changed(self, workspace_id: str, new_names: Collection[str] = ()) -> None:
        """After a role is created, changed or deleted, with the workspace's lock held."""

    async def agents_changed(self, instance: Instance) -> None:
        """After an agent is deleted or its roles change, with the instance's lock held."""

    async def unlink_agent(self, actor: Actor, instance: Instance, agent: Agent) -> None:
        """Before an agent is deleted, with the instance's lock held."""
