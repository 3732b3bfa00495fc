"""Arguments that several root fields have, and their conversion."""

from dataclasses import is_dataclass
from typing import Annotated, Any, TypeVar

from strawberry import ID, UNSET

from schema.access.workspaces import OMIT_IF_SOLE_WORKSPACE
from schema.common.describe import arg
from services.common.changes import UNCHANGED, Change

T = TypeVar("T")

InstanceId = Annotated[ID, arg("The instance's id or name.")]
SessionId = Annotated[ID, arg("The session's id.")]
TurnId = Annotated[ID, arg("The turn's id.")]
UserId = Annotated[ID, arg("The user's id.")]
WorkspaceId = Annotated[ID | None, arg(OMIT_IF_SOLE_WORKSPACE)]
MaybeInstanceId = Annotated[ID | None, arg("An instance's id or name, instead of a workspace.")]
InWorkspace = Annotated[ID | None, arg("Only those in this workspace.")]
OnInstance = Annotated[ID | None, arg("Only those on the instance with this id or name.")]
ResumeAfter = Annotated[
    str | None,
    arg("The cursor of the last item that was handled. What follows comes once each, in order."),
]


def change(value: T | None) -> Change[T]:
    return UNCHANGED if value is UNSET else value


def sizes(given: object | None) -> dict[str, str | None]:
    return vars(given) if given else {}


def changes(given: object) -> dict[str, Any]:
    """The fields of an input that were not omitted."""
    return {
        name: [changes(item) if is_dataclass(item) else item for item in value]
        if isinstance(value, list)
        else value
        for name, value in vars(given).items()
        if value is not UNSET
    }


def values(given: object) -> dict[str, Any]:
    """For something new, where null means the same as leaving a field out."""
    return {name: value for name, value in changes(given).items() if value is not None}
