"""Uploads, lists and deletes a session's files."""

import asyncio
import json
import mimetypes
import re
import unicodedata
from collections import defaultdict
from collections.abc import AsyncIterable, AsyncIterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import PurePosixPath
from tempfile import TemporaryFile
from typing import IO

from tortoise.queryset import QuerySet

from models import Attachment, ErrandKind, File, FileCopy, FileKind, Message, MessageRole
from models.base import ID_LENGTH
from services.access.actor import Actor
from services.adapters.file_formats.findings import BINARY, PLAIN_TEXT, FileType, Findings
from services.chat.locks import lock_active_session, refuse_if_closed, visible_session
from services.chat.uploads import chunks
from services.chat.uploads.examiner import FileExaminer
from services.common.concurrency import uninterrupted
from services.common.errors import BadInputError, RoostError, TooLargeError, found
from services.common.text import MAX_LABEL_LENGTH, shorten, storable, trim
from services.fleet.outbox import InstanceOutbox
from services.storage.database import transactional
from services.storage.paging import Page, PageRequest, paginate

MAX_FILES = 20  # per upload, and per prompt
MAX_FILE_BYTES = 50 << 20
UPLOAD_TIMEOUT = timedelta(hours=1)

_MISLEADING = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


@dataclass(frozen=True)
class Incoming:
    """A file that is being received."""

    name: str
    charset: str  # as the sender states it, if at all
    content: AsyncIterable[bytes]


@dataclass(frozen=True)
class Refused:
    """An uploaded file that was rejected, with the reason."""

    name: str
    error: RoostError


@dataclass(frozen=True)
class Uploads:
    """Checks and stores a session's files, and serves them to those who may see it."""

    outbox: InstanceOutbox
    examiner: FileExaminer = field(default_factory=FileExaminer)

    async def upload(
        self, actor: Actor, session_id: str, files: AsyncIterable[Incoming]
    ) -> list[File | Refused]:
        """Store the files, refusing each bad one separately.

        If the upload itself fails, none is kept.
        """
        session = await visible_session(actor, storable(session_id), "id")
        refuse_if_closed(session)
        results: list[File | Refused] = []
        begun: list[str] = []
        try:
            async with asyncio.timeout(UPLOAD_TIMEOUT.total_seconds()):
                async for incoming in files:
                    if len(results) == MAX_FILES:
                        raise TooLargeError(f"Upload {MAX_FILES} files at most in one request.")
                    results.append(await self._take(session.id, incoming, begun))
            if not results:
                raise BadInputError("The form has no file. Send each as a part with a filename.")
            await _complete(session.id, begun)
        except TimeoutError as error:
            raise BadInputError("The upload was too slow. Send it again, in parts.") from error
        finally:
            await self.discard_unused(begun)
        return results

    async def take_from_instance(self, session_id: str, incoming: Incoming) -> File:
        """Store a file even if it cannot be read. It stays hidden until it is marked complete."""
        with TemporaryFile() as original, TemporaryFile() as rendition:
            size = await _spool(incoming.content, original)
            try:
                _check_size(size)
                findings = await self.examiner.examine(original, rendition, "")
            except BadInputError as error:
                findings = Findings(FileType("other"), warnings=[str(error)])
            file = _described(session_id, _clean_name(incoming.name), size, findings)
            await _store(file, findings, original, rendition)
        return file

    async def discard_unused(self, file_ids: Sequence[str]) -> None:
        """Delete those of the files that were not marked complete, even after a cancellation."""
        if file_ids:
            await uninterrupted("discarding an upload", _discard(File.filter(id__in=file_ids)))

    async def _take(self, session_id: str, incoming: Incoming, begun: list[str]) -> File | Refused:
        name = _clean_name(incoming.name)
        with TemporaryFile() as original, TemporaryFile() as rendition:
            size = await _spool(incoming.content, original)
            try:
                _check_size(size)
                findings = await self.examiner.examine(original, rendition, incoming.charset)
            except RoostError as error:
                return Refused(name, error)
            file = _described(session_id, name, size, findings)
            begun.append(file.id)
            await _store(file, findings, original, rendition)
        return file

    async def by_id(self, actor: Actor, ids: Sequence[str]) -> list[File]:
        return await _visible(actor).filter(id__in=ids)

    async def page(self, actor: Actor, session_id: str, page: PageRequest) -> Page[File]:
        return await paginate(_visible(actor).filter(session_id=session_id), page)

    async def attached_to(self, messages: Sequence[Message]) -> list[list[File]]:
        """Return each message's files.

        A prompt's are found by its turn, and an agent's by the message's id.
        """
        keys = [m.turn_id if m.role is MessageRole.USER else m.id for m in messages]
        ids = list(filter(None, keys))
        files: dict[str | None, list[File]] = defaultdict(list)
        attachments = Attachment.filter(turn_id__in=ids).select_related("file")
        for attachment in await attachments.order_by("position"):
            files[attachment.turn_id].append(attachment.file)
        for file in await File.filter(message_id__in=ids).order_by("id"):
            files[file.message_id].append(file)
        return [files[key] for key in keys]

    async def download(self, actor: Actor, file_id: str) -> tuple[File, AsyncIterator[bytes]]:
        file = await _find(actor, file_id)
        return file, chunks.read_original(file)

    @transactional
    async def delete(self, actor: Actor, file_id: str) -> str:
        file = await _find(actor, file_id)
        session = await lock_active_session(file.session_id, "id")
        for copy in await FileCopy.filter(file_id=file.id):
            await self.outbox.add(session.instance_id, ErrandKind.REMOVE_FILES, copy.path)
        await file.delete()
        return file.id


async def purge_unfinished() -> None:
    """Delete incomplete uploads that a crashed server left behind."""
    await _discard(File.filter(created_at__lt=datetime.now(UTC) - 2 * UPLOAD_TIMEOUT))


async def _discard(files: QuerySet[File]) -> None:
    for file in await files.filter(is_complete=False):
        await file.delete()


def _described(session_id: str, name: str, size: int, findings: Findings) -> File:
    kind, mime_type = FileKind(findings.type.kind), findings.type.mime_type
    file = File(session_id=session_id, name=name, size=size, kind=kind)
    file.mime_type = _type_by_name(name) if mime_type == BINARY else mime_type
    file.encoding, file.rendition_type = findings.type.encoding, PLAIN_TEXT
    file.warnings = json.dumps(findings.warnings)
    if findings.text_size or findings.images:
        file.rendition_size = findings.text_size
        file.images = json.dumps([(image.label, image.size) for image in findings.images])
    return file


def _type_by_name(name: str) -> str:
    """Guess a MIME type from the name.

    It is never one that a browser would run as a page or a script.
    """
    guess = mimetypes.guess_type(f"file{PurePosixPath(name).suffix}")[0] or BINARY
    is_active = guess.startswith("text/") or guess.endswith(("xml", "javascript"))
    return BINARY if is_active else guess


async def _store(file: File, findings: Findings, original: IO[bytes], rendition: IO[bytes]) -> None:
    await _begin(file)
    await asyncio.to_thread(original.flush)
    await chunks.store(file, original, [file.size], is_rendition=False)
    sizes = [findings.text_size, *(image.size for image in findings.images)]
    await chunks.store(file, rendition, sizes, is_rendition=True)


@transactional
async def _begin(file: File) -> None:
    await lock_active_session(file.session_id, "id")
    await file.save()


@transactional
async def _complete(session_id: str, file_ids: Sequence[str]) -> None:
    await lock_active_session(session_id, "id")
    await File.filter(id__in=file_ids).update(is_complete=True)


async def _spool(content: AsyncIterable[bytes], target: IO[bytes]) -> int:
    size = 0
    async for data in content:
        size += len(data)
        if size <= MAX_FILE_BYTES:
            await asyncio.to_thread(target.write, data)
    return size


def _check_size(size: int) -> None:
    if size == 0:
        raise BadInputError("The file is empty.", reason="UNREADABLE_FILE")
    if size > MAX_FILE_BYTES:
        raise TooLargeError(
            f"The file has {size:,} bytes. The limit is {MAX_FILE_BYTES >> 20} MiB."
        )


def _clean_name(name: str) -> str:
    """Sanitize a file name.

    A bad one is not refused, since few people choose their files' names.
    """
    base = re.split(r"[/\\]", storable(name))[-1]
    tidy = unicodedata.normalize("NFC", trim(_MISLEADING.sub("", " ".join(base.split()))))
    return shorten(tidy, MAX_LABEL_LENGTH) if tidy.strip(".") else "file"


def _visible(actor: Actor) -> QuerySet[File]:
    return File.filter(actor.in_visible_session("session__"), is_complete=True)


async def _find(actor: Actor, file_id: str) -> File:
    return found(await _visible(actor).get_or_none(id=storable(file_id)[:ID_LENGTH]), "file")
