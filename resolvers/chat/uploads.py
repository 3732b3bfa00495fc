"""The mutation that deletes a session's file."""

from typing import Annotated

import strawberry
from strawberry import ID

from schema.common.context import Info
from schema.common.describe import arg, resolver


@strawberry.type
class FileMutation:
    @resolver()
    async def delete_file(self, info: Info, id: Annotated[ID, arg("The file's id.")]) -> ID:
        """Delete a file, and its copies in the workspace. An agent keeps what it has read."""
        return ID(await info.context.services.uploads.delete(info.context.actor, id))
