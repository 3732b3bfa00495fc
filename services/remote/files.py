"""The files in an instance's workspace, for all who may use the instance.

Guarded values are redacted in text and in names. A download is never redacted: it is exact, or else
refused.
"""

from collections.abc import AsyncIterable, AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from functools import partial

from models import AuditEventType, Instance
from services.access.actor import Actor
from services.access.audit import audit
from services.adapters.file_formats import plain_text
from services.adapters.file_formats.findings import UnreadableError
from services.adapters.ssh.sftp import Entry, InstanceFileKind, WorkspaceFiles
from services.chat.uploads.attachments import hidden_from
from services.common.errors import (
    BadInputError,
    ConflictError,
    ForbiddenError,
    NotFoundError,
    RoostError,
    TooLargeError,
)
from services.common.redaction import HIDDEN, Redactor
from services.common.scanning import read_ahead, scanned
from services.fleet.guarded_values import redactor_for
from services.fleet.links import Links
from services.storage.paging import Page, PageRequest, paginate_by_name
from services.storage.vault import Vault

MAX_TEXT_BYTES = 1 << 20
MAX_UPLOAD_BYTES = 10 << 30
MAX_PATH_BYTES = 4000

_DOUBT = "Its encoding is a doubtful guess."


@dataclass(frozen=True)
class InstanceFile(Entry):
    """A workspace entry whose path is redacted for display."""

    instance_id: str
    real_path: str  # differs from `path` if a guarded value was redacted from that


@dataclass(frozen=True)
class FileText:
    """A file's text, if it has any, and a warning if its encoding may have been misread."""

    text: str | None = None
    warning: str | None = None


@dataclass(frozen=True)
class OpenWorkspace:
    """An open SFTP session on an instance's workspace, with the redactor for its contents."""

    instance: Instance
    files: WorkspaceFiles
    redactor: Redactor

    def shown(self, entry: Entry) -> InstanceFile:
        path = self.redactor.scrub(entry.path)
        return InstanceFile(
            path, entry.kind, entry.size, entry.modified_at, self.instance.id, entry.path
        )

    async def audit(self, actor: Actor, details: str) -> None:
        details = self.redactor.scrub(details)
        await audit(AuditEventType.FILE_OPERATION, details, self.instance, actor)


def clean_path(typed: str, field: str = "path", *, may_be_root: bool = True) -> str:
    """Normalize a workspace path, and refuse `..`. Spaces and case are significant, so are kept."""
    parts = [part for part in typed.split("/") if part not in ("", ".")]
    if ".." in parts or "\0" in typed or len(typed.encode()) > MAX_PATH_BYTES:
        raise BadInputError(
            f"`{field}` must be a path from the workspace's root, without `..`.", field=field
        )
    if not (parts or may_be_root):
        raise BadInputError(f"`{field}` must name something in the workspace.", field=field)
    return "/".join(parts)


@dataclass(frozen=True)
class InstanceFiles:
    """Lists, reads and changes the files in an instance's workspace."""

    links: Links
    vault: Vault

    @asynccontextmanager
    async def reach(
        self, actor: Actor, reference: str, *, keeps_awake: bool = True
    ) -> AsyncIterator[OpenWorkspace]:
        instance = await actor.instance(reference, "instanceId")
        borrowing = self.links.borrow_ssh(actor, instance, keeps_awake=keeps_awake)
        async with borrowing as ssh, ssh.files() as files:
            files.is_hidden = await hidden_from(actor, instance)
            redactor = await redactor_for(self.vault, instance)
            try:
                yield OpenWorkspace(instance, files, redactor)
            except RoostError as error:  # its message may quote a file's name
                error.args = (redactor.scrub(str(error)),)
                raise

    async def find(self, actor: Actor, reference: str, path: str) -> InstanceFile | None:
        async with self.reach(actor, reference) as workspace:
            with suppress(NotFoundError):
                return workspace.shown(await workspace.files.describe(clean_path(path)))
        return None

    async def page(
        self, actor: Actor, reference: str, path: str, page: PageRequest
    ) -> Page[InstanceFile]:
        async with self.reach(actor, reference) as workspace:
            entries = await workspace.files.entries(clean_path(path))
        by_name: dict[str, InstanceFile] = {}
        for file in map(workspace.shown, sorted(entries, key=lambda entry: entry.path)):
            key = file.name
            while key in by_name:  # names that differ only in their redacted parts
                key += "/"
            by_name[key] = file
        return paginate_by_name(by_name, page)

    async def text_of(self, actor: Actor, file: InstanceFile) -> FileText:
        if file.kind is not InstanceFileKind.FILE:
            return FileText()
        async with self.reach(actor, file.instance_id) as workspace:
            entry = await _begin_reading(actor, workspace, file.real_path)
            if entry.size > MAX_TEXT_BYTES:
                raise TooLargeError(f"{entry.path} is over 1 MiB. Use its `url`.")
            read = await _text_in(workspace.files, entry)
        shown = read.text and workspace.redactor.scrub(read.text)
        # The warning quotes a word, which could be part of a guarded value.
        return FileText(shown, read.warning and (read.warning if shown == read.text else _DOUBT))

    @asynccontextmanager
    async def download(
        self, actor: Actor, reference: str, path: str
    ) -> AsyncIterator[tuple[Entry, AsyncIterator[bytes]]]:
        """Stream a file's exact bytes. Only owners get a file that holds a guarded value.

        For others a small file is refused, and a large one's download is cut off before the value.
        """
        async with self.reach(actor, reference) as workspace:
            entry = await _begin_reading(actor, workspace, path)
            chunks = workspace.files.read(entry)
            if workspace.redactor and not actor.manages(workspace.instance.workspace_id):
                chunks = scanned(chunks, workspace.redactor.forms, partial(_refuse_download, entry))
                chunks = await read_ahead(chunks, MAX_TEXT_BYTES)
            yield entry, chunks

    async def write(
        self, actor: Actor, reference: str, path: str, chunks: AsyncIterable[bytes]
    ) -> InstanceFile:
        async with self.reach(actor, reference) as workspace:
            path = clean_path(path, may_be_root=False)
            if workspace.redactor:
                chunks = scanned(chunks, [HIDDEN], partial(_refuse_write_back, workspace, path))
            entry = await workspace.files.write(path, chunks)
        await workspace.audit(actor, f"Wrote {entry.size:,} bytes to {entry.path}")
        return workspace.shown(entry)

    async def write_text(self, actor: Actor, reference: str, path: str, text: str) -> InstanceFile:
        async def content() -> AsyncIterator[bytes]:
            yield text.encode()

        return await self.write(actor, reference, path, content())

    async def make_folder(self, actor: Actor, reference: str, path: str) -> InstanceFile:
        async with self.reach(actor, reference) as workspace:
            entry = await workspace.files.make_folder(clean_path(path, may_be_root=False))
        await workspace.audit(actor, f"Made the folder {entry.path}")
        return workspace.shown(entry)

    async def rename(self, actor: Actor, reference: str, path: str, new_path: str) -> InstanceFile:
        async with self.reach(actor, reference) as workspace:
            path = clean_path(path, may_be_root=False)
            new_path = clean_path(new_path, "newPath", may_be_root=False)
            entry = await workspace.files.move(path, new_path)
        await workspace.audit(actor, f"Moved {path} to {entry.path}")
        return workspace.shown(entry)

    async def delete(self, actor: Actor, reference: str, path: str, *, recursive: bool) -> str:
        async with self.reach(actor, reference) as workspace:
            path = clean_path(path, may_be_root=False)
            await workspace.files.delete(path, recursive=recursive)
        await workspace.audit(actor, f"Deleted {path}")
        return path


async def _begin_reading(actor: Actor, workspace: OpenWorkspace, path: str) -> Entry:
    entry = await workspace.files.describe(clean_path(path))
    if entry.kind is not InstanceFileKind.FILE:
        raise BadInputError(f"{entry.path or 'That'} is no plain file.", field="path")
    await workspace.audit(actor, f"Read {entry.path}")
    return entry


async def _refuse_download(entry: Entry) -> None:
    raise ForbiddenError(
        f"{entry.path} holds a guarded credential, so only an owner may download it. "
        "Read its `text` instead.",
        reason="GUARDED_VALUE",
    )


async def _refuse_write_back(workspace: OpenWorkspace, path: str) -> None:
    """Refuse to replace a file's guarded value with the placeholder that its text showed."""
    with suppress(NotFoundError):
        entry = await workspace.files.describe(path)
        is_readable = entry.kind is InstanceFileKind.FILE and entry.size <= MAX_TEXT_BYTES
        text = (await _text_in(workspace.files, entry)).text if is_readable else None
        if text and workspace.redactor.scrub(text) != text:
            raise ConflictError(
                f"{path} holds a guarded credential, which this would replace with {HIDDEN}. "
                f"Take {HIDDEN} out of the new text, or have the agent change the file.",
                reason="GUARDED_VALUE",
            )


async def _text_in(files: WorkspaceFiles, entry: Entry) -> FileText:
    return _decoded(b"".join([chunk async for chunk in files.read(entry)]))


def _decoded(content: bytes) -> FileText:
    if b"\0" not in content:
        with suppress(UnicodeDecodeError):
            return FileText(content.decode("utf-8-sig"))  # keeps its line endings, for editors
    try:
        return FileText(*plain_text.decode(content))
    except UnreadableError:
        return FileText()
