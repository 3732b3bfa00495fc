"""Types for what the viewer may do."""

import strawberry

from schema.common.describe import field


@strawberry.type(description="The viewer's rights on an instance, whatever its status.")
class InstancePermissions:
    can_chat: bool = field(
        "Whether they may send prompts, start tasks and answer questions. "
        "It is false at an address that the instance does not allow."
    )
    can_manage: bool = field(
        "Whether they may change, start, stop, snapshot and delete it, "
        "and manage its agents and who is granted its use."
    )
    can_edit_config: bool = field("Whether they may validate, update and restore its config.")
    can_open_terminal: bool = field("Whether they may open a terminal in it.")
    can_allow_commands: bool = field("Whether they may answer an approval with `allow`.")
    can_release_credentials: bool = field(
        "Whether they may answer a request for a credential with `release`."
    )


@strawberry.type(description="The viewer's rights in a workspace.")
class WorkspacePermissions:
    can_manage: bool = field(
        "Whether they may rename and delete it, and manage its roles, prices and skills."
    )
    can_create_instances: bool = field("Whether they may create instances in it.")
    can_manage_members: bool = field("Whether they may create users in it and change its members.")
    can_manage_credentials: bool = field(
        "Whether they may list and change its credentials and model providers."
    )
