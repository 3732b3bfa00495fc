"""Types for roles."""

import strawberry
from strawberry import ID, UNSET, Parent

from models import AccessLevel
from models import agents as rows
from schema.access.workspaces import OMIT_IF_SOLE_WORKSPACE
from schema.common.describe import describe_enum, field, resolver
from schema.common.relay import Node
from services.agents.built_in_roles import BUILT_IN_ROLES

describe_enum(
    AccessLevel,
    "What an agent may do while it works in a role. None gives more than the instance allows.",
    FULL="All that the instance's config allows.",
    GUARDED="It may change files in its own folder, and must ask before it runs a command.",
    READ_ONLY="It may read its own folder, but not write files or run commands.",
)

INSTRUCTIONS = "What an agent is told when it works in this role."
MODEL = "The model for its turns, as `provider/model`. It wins over the agent's."


@strawberry.type(description="Instructions, a model and an access level for a turn.")
class Role(Node):
    row_type = rows.Role

    name: str = field("A slug of its first display name, by which sessions and agents name it.")
    display_name: str = field("The name that people see.")
    description: str | None = field("What it is for, in a line.")
    instructions: str = field(INSTRUCTIONS)
    model: str | None = field(MODEL)
    access: AccessLevel = field("What an agent may do in it.")
    workspace_id: ID = field("The workspace that has it.")

    @resolver()
    @staticmethod
    def is_built_in(role: Parent[rows.Role]) -> bool:
        """Whether every workspace has it. Only its model can then be changed."""
        return role.name in BUILT_IN_ROLES


@strawberry.input(description="A new role.")
class CreateRoleInput:
    display_name: str = field("The name that people see, in any script.")
    instructions: str = field(INSTRUCTIONS)
    access: AccessLevel = field("What an agent may do in it.", default=AccessLevel.READ_ONLY)
    description: str | None = field("What it is for, in a line.", default=None)
    model: str | None = field(MODEL, default=None)
    workspace_id: ID | None = field(OMIT_IF_SOLE_WORKSPACE, default=None)


@strawberry.input(description="Changes to a role. What is omitted is left alone.")
class UpdateRoleInput:
    id: ID = field("The role's id or name.")
    display_name: str | None = field("The name that people see.", default=UNSET)
    instructions: str | None = field(INSTRUCTIONS, default=UNSET)
    access: AccessLevel | None = field("What an agent may do in it.", default=UNSET)
    description: str | None = field("What it is for, in a line.", default=UNSET)
    model: str | None = field(MODEL, default=UNSET)
    workspace_id: ID | None = field(OMIT_IF_SOLE_WORKSPACE, default=None)
