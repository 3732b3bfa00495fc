"""Root fields for an instance's terminals and files."""

from collections.abc import AsyncGenerator
from typing import Annotated

import strawberry
from strawberry import ID

import models
from models import TerminalStatus
from resolvers.common.arguments import InstanceId, OnInstance, ResumeAfter
from schema.common.context import Info
from schema.common.describe import arg, resolver, stream
from schema.common.lists import ANY_OF, ONE_STATUS, any_of
from schema.common.relay import After, Before, First, Last
from schema.remote import (
    PATH,
    InstanceFile,
    InstanceFileChange,
    InstanceFileConnection,
    OpenTerminalInput,
    RenameInstanceFileInput,
    ResizeTerminalInput,
    Terminal,
    TerminalConnection,
    TerminalOutput,
    WriteInstanceFileInput,
    WriteTerminalInput,
)
from services.access.rows import finder, newest_first
from services.remote import files
from services.remote.scrollback import Output
from services.remote.watch import FileChange
from services.storage.paging import Page, PageRequest

TerminalId = Annotated[ID, arg("The terminal's id.")]
FilePath = Annotated[str, arg(PATH)]
Folder = Annotated[str, arg("The folder's path from the workspace's root.")]


@strawberry.type
class RemoteQuery:
    @resolver(Terminal | None)
    async def terminal(self, info: Info, id: TerminalId) -> models.Terminal | None:
        """A terminal, by its id."""
        return await info.context.load(finder(models.Terminal), id)

    @resolver(TerminalConnection)
    async def terminals(
        self,
        info: Info,
        instance_id: OnInstance = None,
        status: Annotated[TerminalStatus | None, ONE_STATUS] = None,
        statuses: Annotated[list[TerminalStatus] | None, ANY_OF] = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Terminal]:
        """The terminals in the workspaces that the viewer manages, newest first."""
        actor, page = info.context.actor, PageRequest(first, after, last, before)
        return await newest_first(
            actor,
            models.Terminal,
            page,
            instance_id=instance_id,
            status__in=any_of(status, statuses),
        )

    @resolver(InstanceFile | None)
    async def instance_file(
        self, info: Info, instance_id: InstanceId, path: FilePath
    ) -> files.InstanceFile | None:
        """A file or a folder in an instance's workspace, or what a link there leads to."""
        return await info.context.services.instance_files.find(
            info.context.actor, instance_id, path
        )

    @resolver(InstanceFileConnection)
    async def instance_files(
        self,
        info: Info,
        instance_id: InstanceId,
        path: Folder = "/",
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[files.InstanceFile]:
        """What a folder of an instance's workspace holds, by name."""
        actor, page = info.context.actor, PageRequest(first, after, last, before)
        return await info.context.services.instance_files.page(actor, instance_id, path, page)


@strawberry.type
class RemoteMutation:
    @resolver(Terminal)
    async def open_terminal(
        self, info: Info, input: Annotated[OpenTerminalInput, arg("Where, and how large.")]
    ) -> models.Terminal:
        """Start a shell in an instance. For owners, and without isolation administrators."""
        return await info.context.services.terminals.open(
            info.context.actor, input.instance_id, input.columns, input.rows
        )

    @resolver(Terminal)
    async def write_terminal(
        self, info: Info, input: Annotated[WriteTerminalInput, arg("The keys.")]
    ) -> models.Terminal:
        """Type into a terminal. To keep keys in order, await one call before the next."""
        return await info.context.services.terminals.write(
            info.context.actor, input.id, input.data, is_base64=input.is_base64
        )

    @resolver(Terminal)
    async def resize_terminal(
        self, info: Info, input: Annotated[ResizeTerminalInput, arg("The size.")]
    ) -> models.Terminal:
        """Tell a terminal's programs of a new size."""
        return await info.context.services.terminals.resize(
            info.context.actor, input.id, input.columns, input.rows
        )

    @resolver(Terminal)
    async def close_terminal(self, info: Info, id: TerminalId) -> models.Terminal:
        """End a terminal, and all that was started in it."""
        return await info.context.services.terminals.close(info.context.actor, id)

    @resolver(InstanceFile)
    async def write_instance_file(
        self, info: Info, input: Annotated[WriteInstanceFileInput, arg("The file.")]
    ) -> files.InstanceFile:
        """Create or replace a text file all at once, with the folders that lead to it."""
        return await info.context.services.instance_files.write_text(
            info.context.actor, input.instance_id, input.path, input.text
        )

    @resolver(InstanceFile)
    async def create_instance_folder(
        self, info: Info, instance_id: InstanceId, path: Folder
    ) -> files.InstanceFile:
        """Make a folder, unless it is there."""
        service = info.context.services.instance_files
        return await service.make_folder(info.context.actor, instance_id, path)

    @resolver(InstanceFile)
    async def rename_instance_file(
        self, info: Info, input: Annotated[RenameInstanceFileInput, arg("The move.")]
    ) -> files.InstanceFile:
        """Rename or move a file or a folder."""
        return await info.context.services.instance_files.rename(
            info.context.actor, input.instance_id, input.path, input.new_path
        )

    @resolver()
    async def delete_instance_file(
        self,
        info: Info,
        instance_id: InstanceId,
        path: FilePath,
        recursive: Annotated[bool, arg("Without this, a folder must be empty.")] = False,
    ) -> str:
        """Delete a file, a folder, or a link but not what it leads to. Returns the path."""
        service = info.context.services.instance_files
        return await service.delete(info.context.actor, instance_id, path, recursive=recursive)


@strawberry.type
class RemoteSubscription:
    @stream(TerminalOutput)
    async def terminal_output(
        self, info: Info, terminal_id: TerminalId, after: ResumeAfter = None
    ) -> AsyncGenerator[Output]:
        """A terminal's scrollback, and then its new output. Completes when it is closed."""
        return await info.context.services.terminals.follow(info.context.actor, terminal_id, after)

    @stream(list[InstanceFileChange])
    async def instance_file_changes(
        self, info: Info, instance_id: InstanceId, path: Folder = "/"
    ) -> AsyncGenerator[list[FileChange]]:
        """What changes under a folder. The first list is empty, and says that watching has begun.

        It has no cursor: list the folder after that first item, also on a new connection.
        """
        return await info.context.services.file_watch.follow(info.context.actor, instance_id, path)
