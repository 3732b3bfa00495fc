"""Arguments that several root fields have, and their conversion."""

from typing import Annotated, TypeVar

from strawberry import ID, UNSET

from schema.access import OMIT_IF_SOLE_WORKSPACE
from schema.describe import arg
from services.changes import UNCHANGED, Change

T = TypeVar("T")

InstanceId = Annotated[ID, arg("The instance's id or name.")]
SessionId = Annotated[ID, arg("The session's id.")]
TurnId = Annotated[ID, arg("The turn's id.")]
UserId = Annotated[ID, arg("The user's id.")]
WorkspaceId = Annotated[ID | None, arg(OMIT_IF_SOLE_WORKSPACE)]
MaybeInstanceId = Annotated[ID | None, arg("An instance's id or name, instead of a workspace.")]
ResumeAfter = Annotated[
    str | None,
    arg("The cursor of the last item that was handled. What follows comes once each, in order."),
]


def change(value: T | None) -> Change[T]:
    return UNCHANGED if value is UNSET else value


def sizes(given: object | None) -> dict[str, str | None]:
    return vars(given) if given else {}
