"""Arguments that several root fields have."""

from typing import Annotated

from strawberry import ID

from schema.access import OMIT_IF_SOLE_WORKSPACE
from schema.describe import arg

InstanceId = Annotated[ID, arg("The instance's id or name.")]
SessionId = Annotated[ID, arg("The session's id.")]
TurnId = Annotated[ID, arg("The turn's id.")]
UserId = Annotated[ID, arg("The user's id.")]
WorkspaceId = Annotated[ID | None, arg(OMIT_IF_SOLE_WORKSPACE)]
ResumeAfter = Annotated[
    str | None,
    arg("The cursor of the last item that was handled. What follows comes once each, in order."),
]
