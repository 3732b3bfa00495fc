"""Types for a session's files and a message's attachments."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import strawberry
from strawberry import Parent

import models
from models import FileKind
from schema.common.context import Info
from schema.common.describe import describe_enum, field, resolver
from schema.common.relay import After, Before, First, Last, Node, connection_of
from services.chat.uploads.renditions import warnings_of
from services.storage.paging import Page, PageRequest

if TYPE_CHECKING:
    from schema.chat.sessions import Session

describe_enum(
    FileKind,
    "What a file is, which decides how it reaches a model.",
    IMAGE="An image, such as a PNG, JPEG, HEIC or TIFF. The model sees it.",
    TEXT="Text of any format. The model reads it.",
    PDF="A PDF. The model reads its text and form fields, and sees its scanned pages.",
    DOCUMENT="An office file, an e-book or mail. The model reads its text and sees its pictures.",
    OTHER="Anything else. The model is given its path in the workspace.",
)


@strawberry.type(description="A file from `POST /sessions/{id}/files`, or from an agent's answer.")
class File(Node):
    row_type = models.File

    name: str = field("The name that it was uploaded with, without folders. Untrusted text.")
    kind: FileKind = field("What it is.")
    mime_type: str = field("Its type, as found from its content, or else from its name.")
    encoding: str | None = field("For text, the encoding that it was read in.")
    size: int = field("Its length in bytes.")
    created_at: datetime = field("When it was uploaded.")

    @resolver()
    @staticmethod
    def warnings(file: Parent[models.File]) -> list[str]:
        """What a model does not get of it, or may get wrong. Untrusted text."""
        return warnings_of(file)

    @resolver()
    @staticmethod
    def url(file: Parent[models.File]) -> str:
        """The path on this server to download it from, with a bearer token or the cookie."""
        return download_path(file)

    @resolver(Annotated["Session", strawberry.lazy("schema.chat.sessions")])
    @staticmethod
    async def session(file: Parent[models.File], info: Info) -> models.Session | None:
        """The session that it belongs to."""
        return await info.context.load(info.context.services.sessions.by_id, file.session_id)


FileConnection = connection_of(File)


def download_path(file: models.File) -> str:
    return f"/files/{file.id}"


@strawberry.type
class SessionFiles:
    """The fields of `Session` about its files."""

    @resolver(FileConnection)
    @staticmethod
    async def files(
        session: Parent[models.Session],
        info: Info,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.File]:
        """The files that were uploaded to it or that its agents handed over, oldest first."""
        page = PageRequest(first, after, last, before)
        return await info.context.services.uploads.page(info.context.actor, session.id, page)


@strawberry.type
class MessageAttachments:
    """The fields of `Message` about its files."""

    @resolver(list[File])
    @staticmethod
    async def attachments(message: Parent[models.Message], info: Info) -> list[models.File]:
        """The files that came with a prompt or an answer, less those deleted since."""
        return await info.context.batch(info.context.services.uploads.attached_to, message)
