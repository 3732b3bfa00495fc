"""The roles that every workspace has."""

from dataclasses import dataclass

from models import AccessLevel, Workspace
from models.agents import DEFAULT_ROLE, Role


@dataclass(frozen=True)
class _Definition:
    access: AccessLevel
    description: str
    instructions: str


# A role's position here is part of its id, so add new ones at the end.
BUILT_IN_ROLES = {
    DEFAULT_ROLE: _Definition(
        AccessLevel.FULL,
        "Takes any request and sees it through.",
        "See the request through to its end. Answer simple things directly, and break larger "
        "ones into steps. Say what you did and what is left.",
    ),
    "planner": _Definition(
        AccessLevel.READ_ONLY,
        "Studies a task and writes a plan, without changing anything.",
        "Read what you need to understand the task, then answer with a numbered plan that someone "
        "else can follow. Name the risks and the open questions. Do not carry the plan out.",
    ),
    "coder": _Definition(
        AccessLevel.FULL,
        "Writes and changes code.",
        "Make the change that is asked for, in the style of the code around it. Check your work "
        "where you can. Report which files you changed, and what you could not check.",
    ),
    "reviewer": _Definition(
        AccessLevel.READ_ONLY,
        "Judges work against its goal, without changing anything.",
        "Judge the work against its goal. List the faults, the gravest first, each with its place "
        "and a remedy. End by saying whether the work can be accepted. Do not fix it yourself.",
    ),
}


def built_in_roles(workspace_id: str) -> list[Role]:
    """Return the built-in roles as unsaved rows, with ids derived from the workspace's id."""
    return [
        Role(
            id=f"{Role.id_prefix}_{workspace_id.partition('_')[2]}-{place}",
            workspace_id=workspace_id,
            name=name,
            display_name=name.capitalize(),
            **vars(definition),
        )
        for place, (name, definition) in enumerate(BUILT_IN_ROLES.items())
    ]


def workspace_of_built_in(role_id: str) -> str | None:
    suffix, dash, _ = role_id.partition("_")[2].partition("-")
    return f"{Workspace.id_prefix}_{suffix}"[:40] if dash else None
