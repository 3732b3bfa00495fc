"""A workspace's roles: the built-in ones, and its own."""

from collections.abc import Sequence
from dataclasses import dataclass

from models import AccessLevel, Instance, ModelAccess
from models.agents import Role
from services.access.actor import Actor
from services.agents.built_in_roles import BUILT_IN_ROLES, built_in_roles, workspace_of_built_in
from services.agents.dependants import Dependants
from services.common.changes import UNCHANGED, Change
from services.common.errors import BadInputError, ConflictError, found
from services.common.inputs import clean_model, optional_label, required_prose
from services.common.slugs import slugify
from services.common.text import clean_label, trim
from services.fleet.records import InstanceRecords, lock_workspace
from services.storage.database import transactional

MAX_OWN_ROLES = 100
_DELETED = " (deleted)"


@dataclass(frozen=True)
class RoleChanges:
    """The fields to set when creating or updating a role."""

    display_name: Change[str] = UNCHANGED
    description: Change[str] = UNCHANGED
    instructions: Change[str] = UNCHANGED
    model: Change[str] = UNCHANGED
    access: Change[AccessLevel] = UNCHANGED


async def roles_of(workspace_id: str) -> list[Role]:
    """The built-in roles, then the workspace's own by name."""
    stored = {role.name: role for role in await Role.filter(workspace_id=workspace_id)}
    roles = built_in_roles(workspace_id)
    for role in roles:
        if choice := stored.pop(role.name, None):
            role.model = choice.model
    return roles + [stored[name] for name in sorted(stored)]


def marked_as_deleted(name: str) -> str:
    """Return the name stored in place of a deleted role's, once another role answers to that."""
    return name + _DELETED


def unmarked(name: str) -> str:
    return name.removesuffix(_DELETED)


def _is_marked(name: str) -> bool:
    return name == marked_as_deleted(slugify(unmarked(name[:63])))


def deletion_notice(name: str) -> str:
    return f"The role {unmarked(name)} has been deleted."


def aliases_of(roles: Sequence[Role]) -> set[str]:
    """Return the slugs that match a role only by its display name."""
    return {slugify(role.display_name) for role in roles} - {role.name for role in roles}


def match_role(roles: Sequence[Role], typed: str) -> Role | None:
    """Find a role by id, name or display name. A name marked as deleted matches none."""
    reference = trim(typed)[:1000]
    if _is_marked(reference):
        return None
    slug = slugify(reference)
    by_name = (role for role in roles if role.id == reference or role.name == slug)
    by_display_name = (role for role in roles if slugify(role.display_name) == slug)
    return next(by_name, None) or next(by_display_name, None)


def known_role(roles: Sequence[Role], typed: str, field: str) -> Role:
    if role := match_role(roles, typed):
        return role
    cause = deletion_notice(typed) if _is_marked(typed) else "There is no such role."
    raise BadInputError(
        f"{cause} Choose from: {', '.join(role.name for role in roles)}.",
        reason="ROLE_NOT_FOUND",
        field=field,
    )


@dataclass(frozen=True)
class Roles:
    """Manages a workspace's roles. Of a built-in role, only the model can be changed."""

    dependants: Dependants
    records: InstanceRecords

    async def listed(self, actor: Actor, workspace_id: str | None) -> list[Role]:
        return await roles_of((await actor.workspace(workspace_id)).id)

    async def by_id(self, actor: Actor, ids: Sequence[str]) -> list[Role]:
        workspace_ids = {role.workspace_id for role in await Role.filter(id__in=ids)}
        workspace_ids.update(filter(None, map(workspace_of_built_in, ids)))
        return [
            role
            for workspace in await actor.workspaces().filter(id__in=list(workspace_ids))
            for role in await roles_of(workspace.id)
            if role.id in ids
        ]

    async def find(self, actor: Actor, id_or_name: str, workspace_id: str | None) -> Role | None:
        reference = trim(id_or_name)
        if reference.startswith(f"{Role.id_prefix}_"):
            return next(iter(await self.by_id(actor, [reference[:40]])), None)
        return match_role(await self.listed(actor, workspace_id), reference)

    @transactional
    async def create(self, actor: Actor, workspace_id: str | None, given: RoleChanges) -> Role:
        workspace = await actor.managed_workspace(workspace_id, "create a role")
        role = Role(workspace_id=workspace.id)
        _apply(role, given)
        role.name = slugify(role.display_name)
        await lock_workspace(workspace.id)
        roles = await roles_of(workspace.id)
        if any(other.name == role.name for other in roles):
            raise ConflictError(
                f"A role named {role.name} exists already. Choose another display name.",
                reason="NAME_TAKEN",
                field="displayName",
            )
        if len(roles) - len(BUILT_IN_ROLES) >= MAX_OWN_ROLES:
            raise ConflictError(
                f"A workspace can have {MAX_OWN_ROLES} roles of its own. Delete one first.",
                reason="LIMIT_REACHED",
            )
        await role.save()
        await self.dependants.roles_changed(workspace.id, new_names=[role.name])
        await self._declare_model(role)
        return role

    @transactional
    async def update(
        self, actor: Actor, id_or_name: str, workspace_id: str | None, changes: RoleChanges
    ) -> Role:
        role = await self._lock_managed(actor, id_or_name, workspace_id)
        if role.name in BUILT_IN_ROLES:
            if changes != RoleChanges(model=changes.model):
                raise _built_in(role)
            await Role.filter(id=role.id).delete()  # the save below inserts it again
        _apply(role, changes)
        await role.save()
        if changes.display_name is not UNCHANGED:
            await self.dependants.roles_changed(role.workspace_id)
        if changes.model is not UNCHANGED:
            await self._declare_model(role)
        return role

    async def _declare_model(self, role: Role) -> None:
        """Have the instances' configs list the role's model, as the model gateway needs."""
        if role.model:
            await self.records.replan(
                Instance.filter(workspace_id=role.workspace_id, model_access=ModelAccess.GATEWAY)
            )

    @transactional
    async def delete(self, actor: Actor, id_or_name: str, workspace_id: str | None) -> str:
        role = await self._lock_managed(actor, id_or_name, workspace_id)
        if role.name in BUILT_IN_ROLES:
            raise _built_in(role)
        await role.delete()
        await self.dependants.roles_changed(role.workspace_id)
        return role.id

    async def _lock_managed(self, actor: Actor, id_or_name: str, workspace_id: str | None) -> Role:
        role = found(await self.find(actor, id_or_name, workspace_id), "role")
        actor.require_manager(role.workspace_id, "change a role")
        await lock_workspace(role.workspace_id)
        return found(match_role(await roles_of(role.workspace_id), role.id), "role")


def _built_in(role: Role) -> ConflictError:
    return ConflictError(
        f"{role.name} is built in, so only its model can be changed. Create a role of your own.",
        reason="ROLE_BUILT_IN",
    )


def _apply(role: Role, changes: RoleChanges) -> None:
    if changes.display_name is not UNCHANGED:
        role.display_name = clean_label(changes.display_name or "", "displayName")
    if changes.description is not UNCHANGED:
        role.description = optional_label(changes.description, "description")
    if changes.instructions is not UNCHANGED:
        role.instructions = required_prose(changes.instructions, "instructions")
    if changes.model is not UNCHANGED:
        role.model = clean_model(changes.model)
    if changes.access is None:
        raise BadInputError("`access` cannot be cleared. Choose a level.", field="access")
    if changes.access is not UNCHANGED:
        role.access = changes.access
