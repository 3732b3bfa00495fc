"""Types for an instance's terminals and files."""

from datetime import datetime
from urllib.parse import quote

import strawberry
from strawberry import ID, Parent

import models
from models import TerminalStatus
from schema.access.workspaces import User
from schema.common.context import Info
from schema.common.describe import describe_enum, field, resolver
from schema.common.links import link
from schema.common.relay import Node, connection_of
from schema.common.scalars import BigInt
from schema.events.interfaces import CURSOR
from schema.fleet.instances import Instance
from services.adapters.ssh.sftp import InstanceFileKind
from services.remote import files
from services.remote.watch import InstanceFileChangeKind

describe_enum(
    TerminalStatus,
    "How far a terminal has come.",
    OPENING="Its shell is being started. What is typed waits for it.",
    OPEN="Its shell runs.",
    CLOSED="It has ended. See `closeReason`.",
)
describe_enum(
    InstanceFileKind,
    "What an entry of a folder is.",
    FILE="A plain file.",
    FOLDER="A folder.",
    LINK="A symbolic link. It is followed only within the workspace.",
    OTHER="Something that cannot be read, such as a pipe.",
)
describe_enum(
    InstanceFileChangeKind,
    "What happened to a file. A move is a deletion and a creation.",
    CREATED="It is new.",
    MODIFIED="Its size or its time changed.",
    DELETED="It is gone.",
)

INSTANCE = "The instance's id or name."
PATH = "The path from the workspace's root."


@strawberry.type(description="A shell in an instance. It outlasts its clients.")
class Terminal(Node):
    row_type = models.Terminal

    status: TerminalStatus = field("How far it has come.")
    columns: int = field("Its width.")
    rows: int = field("Its height.")
    exit_code: int | None = field("The shell's, if that ended by itself.")
    close_reason: str | None = field("Why it was closed.")
    created_at: datetime = field("When it was opened.")
    closed_at: datetime | None = field("When it was closed. It is forgotten an hour later.")
    instance = link(Instance, models.Instance, "instance_id", "Where it runs.")
    user = link(User, models.User, "user_id", "Who opened it. Nobody else can see into it.")


TerminalConnection = connection_of(Terminal)


@strawberry.type(description="More of what a terminal shows.")
class TerminalOutput:
    cursor: str = field(CURSOR)
    data: str = field("Untrusted text with control sequences, for a terminal such as xterm.js.")


@strawberry.type(description="A file or a folder in an instance's workspace.")
class InstanceFile:
    path: str = field(PATH)
    name: str = field("The last part of its path.")
    kind: InstanceFileKind = field("What it is.")
    size: BigInt = field("In bytes.")
    modified_at: datetime = field("When it was last written, to the second.")

    @resolver()
    @staticmethod
    def url(file: Parent[files.InstanceFile]) -> str | None:
        """Where to GET or PUT a file's bytes, from the server's root.

        Null if its path hides a guarded credential.
        """
        is_file = file.kind is InstanceFileKind.FILE and file.path == file.real_path
        return f"/instances/{file.instance_id}/files/{quote(file.path)}" if is_file else None

    @resolver()
    @staticmethod
    async def text(file: Parent[files.InstanceFile], info: Info) -> str | None:
        """A file's content, in any usual encoding and up to 1 MiB. Null if it is not text.

        A guarded credential in it is shown as `[guarded]`.
        """
        return (await info.context.services.instance_files.text_of(info.context.actor, file)).text

    @resolver()
    @staticmethod
    async def text_warning(file: Parent[files.InstanceFile], info: Info) -> str | None:
        """Why `text` may be misread, if the file is not in UTF-8 and its encoding is in doubt."""
        read = await info.context.services.instance_files.text_of(info.context.actor, file)
        return read.warning


InstanceFileConnection = connection_of(InstanceFile)


@strawberry.type(description="A change in an instance's workspace.")
class InstanceFileChange:
    path: str = field(PATH)
    kind: InstanceFileChangeKind = field("What happened.")
    file_kind: InstanceFileKind = field("What it happened to.")


@strawberry.input(description="A new terminal.")
class OpenTerminalInput:
    instance_id: ID = field(INSTANCE)
    columns: int = field("Its width, up to 1,000.", default=80)
    rows: int = field("Its height, up to 1,000.", default=24)


@strawberry.input(description="Keys for a terminal.")
class WriteTerminalInput:
    id: ID = field("The terminal.")
    data: str = field("What is typed, up to 256 KiB. Enter is a carriage return.")
    is_base64: bool = field("Whether `data` is Base64, for bytes that are no text.", default=False)


@strawberry.input(description="A terminal's new size.")
class ResizeTerminalInput:
    id: ID = field("The terminal.")
    columns: int = field("Its width, up to 1,000.")
    rows: int = field("Its height, up to 1,000.")


@strawberry.input(description="A text file.")
class WriteInstanceFileInput:
    instance_id: ID = field(INSTANCE)
    path: str = field(PATH)
    text: str = field("Its whole content, which is written as UTF-8.")


@strawberry.input(description="A move within a workspace.")
class RenameInstanceFileInput:
    instance_id: ID = field(INSTANCE)
    path: str = field(PATH)
    new_path: str = field("Where it is to be. Nothing may be there yet.")
