"""What an actor may do with an instance or a workspace, by the checks that mutations make."""

from dataclasses import dataclass

from models import Instance
from services.access.actor import Actor
from services.access.allowed_addresses import allows_source


@dataclass(frozen=True)
class InstancePermissions:
    """Rights alone: the instance's status or a quota can still refuse a mutation."""

    can_chat: bool
    can_manage: bool
    can_edit_config: bool
    can_open_terminal: bool
    can_allow_commands: bool
    can_release_credentials: bool


@dataclass(frozen=True)
class WorkspacePermissions:
    """Rights in a workspace, apart from those on its instances."""

    can_manage: bool
    can_create_instances: bool
    can_manage_members: bool
    can_manage_credentials: bool


def on_instance(actor: Actor, instance: Instance, *, shares_host: bool) -> InstancePermissions:
    manages = actor.manages(instance.workspace_id)
    reaches = allows_source(actor, instance)
    runs_code = actor.may_run_code(shares_host=shares_host)
    return InstancePermissions(
        can_chat=reaches,
        can_manage=manages,
        can_edit_config=manages and runs_code,
        can_open_terminal=manages and runs_code and reaches,
        can_allow_commands=runs_code and reaches,
        can_release_credentials=manages and reaches,
    )


def in_workspace(actor: Actor, workspace_id: str) -> WorkspacePermissions:
    manages = actor.manages(workspace_id)
    return WorkspacePermissions(
        can_manage=manages,
        can_create_instances=manages,
        can_manage_members=manages,
        can_manage_credentials=manages,
    )
