"""Root fields for roles."""

from typing import Annotated

import strawberry
from strawberry import ID

from models import agents as rows
from resolvers.common.arguments import WorkspaceId, change
from schema.agents.roles import CreateRoleInput, Role, UpdateRoleInput
from schema.common.context import Info
from schema.common.describe import arg, resolver
from services.agents.roles import RoleChanges

RoleId = Annotated[ID, arg("The role's id or name.")]


def _changes(input: CreateRoleInput | UpdateRoleInput) -> RoleChanges:
    return RoleChanges(
        display_name=change(input.display_name),
        description=change(input.description),
        instructions=change(input.instructions),
        model=change(input.model),
        access=change(input.access),
    )


@strawberry.type
class RoleQuery:
    @resolver(list[Role])
    async def roles(self, info: Info, workspace_id: WorkspaceId = None) -> list[rows.Role]:
        """The built-in roles, then the workspace's own by name."""
        return await info.context.services.roles.listed(info.context.actor, workspace_id)

    @resolver(Role | None)
    async def role(
        self, info: Info, id: RoleId, workspace_id: WorkspaceId = None
    ) -> rows.Role | None:
        """A role, by its id, or by its name in a workspace."""
        return await info.context.services.roles.find(info.context.actor, id, workspace_id)


@strawberry.type
class RoleMutation:
    @resolver(Role)
    async def create_role(
        self, info: Info, input: Annotated[CreateRoleInput, arg("The role.")]
    ) -> rows.Role:
        """Add a role for all the agents of a workspace."""
        roles = info.context.services.roles
        return await roles.create(info.context.actor, input.workspace_id, _changes(input))

    @resolver(Role)
    async def update_role(
        self, info: Info, input: Annotated[UpdateRoleInput, arg("The changes.")]
    ) -> rows.Role:
        """Change a role, from the next turn on. Of a built-in role, only the model."""
        roles = info.context.services.roles
        return await roles.update(info.context.actor, input.id, input.workspace_id, _changes(input))

    @resolver(ID)
    async def delete_role(self, info: Info, id: RoleId, workspace_id: WorkspaceId = None) -> str:
        """Delete a role, and disable what uses it. A new role of its name revives none of that.

        Sessions that have it take no turns until they are given another.
        """
        return await info.context.services.roles.delete(info.context.actor, id, workspace_id)
