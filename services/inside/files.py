"""The files in an instance's workspace, for all who may use the instance."""

import re
from collections.abc import AsyncIterable, AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

from models import AuditEventType, Instance, Session
from services.access.actor import Actor
from services.audit import audit
from services.errors import BadInputError, NotFoundError, TooLargeError
from services.fleet.links import Links
from services.paging import Page, PageRequest, paginate_by_name
from services.ssh.sftp import Entry, InstanceFileKind, WorkspaceFiles
from services.uploads.formats import plain_text
from services.uploads.formats.findings import UnreadableError

MAX_TEXT_BYTES = 1 << 20
MAX_UPLOAD_BYTES = 10 << 30
MAX_PATH_BYTES = 4000

# The copies of a session's uploads are in a folder with its id for a name.
_SESSION_ID = re.compile(rf"(?:^|/)({Session.id_prefix}_[0-9a-v]{{24}})(?=/|$)")


@dataclass(frozen=True)
class InstanceFile(Entry):
    instance_id: str

    @classmethod
    def at(cls, instance: Instance, entry: Entry) -> "InstanceFile":
        return cls(entry.path, entry.kind, entry.size, entry.modified_at, instance.id)


def clean_path(typed: str, field: str = "path", *, may_be_root: bool = True) -> str:
    """Spaces and case are kept, since they tell files apart."""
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
    links: Links

    @asynccontextmanager
    async def reach(self, actor: Actor, instance: Instance) -> AsyncIterator[WorkspaceFiles]:
        async with self.links.borrow_ssh(actor, instance) as ssh, ssh.files() as files:
            if not actor.manages(instance.workspace_id):
                sessions = actor.sessions().filter(instance_id=instance.id)
                own = {id_ for (id_,) in await sessions.values_list("id")}
                files.is_hidden = lambda path: not own.issuperset(_SESSION_ID.findall(path))
            yield files

    async def find(self, actor: Actor, reference: str, path: str) -> InstanceFile | None:
        instance = await actor.instance(reference, "instanceId")
        async with self.reach(actor, instance) as files:
            with suppress(NotFoundError):
                return InstanceFile.at(instance, await files.describe(clean_path(path)))
        return None

    async def page(
        self, actor: Actor, reference: str, path: str, page: PageRequest
    ) -> Page[InstanceFile]:
        instance = await actor.instance(reference, "instanceId")
        async with self.reach(actor, instance) as files:
            entries = await files.entries(clean_path(path))
        return paginate_by_name({e.name: InstanceFile.at(instance, e) for e in entries}, page)

    async def text_of(self, actor: Actor, file: InstanceFile) -> str | None:
        if file.kind is not InstanceFileKind.FILE:
            return None
        async with self.download(actor, file.instance_id, file.path) as (entry, chunks):
            if entry.size > MAX_TEXT_BYTES:
                raise TooLargeError(f"{entry.path} is over 1 MiB. Use its `url`.")
            return _decoded(b"".join([chunk async for chunk in chunks]))

    @asynccontextmanager
    async def download(
        self, actor: Actor, reference: str, path: str
    ) -> AsyncIterator[tuple[Entry, AsyncIterator[bytes]]]:
        instance = await actor.instance(reference, "instanceId")
        async with self.reach(actor, instance) as files:
            entry = await files.describe(clean_path(path))
            if entry.kind is not InstanceFileKind.FILE:
                raise BadInputError(f"{entry.path or 'That'} is no plain file.", field="path")
            await _audit(actor, instance, f"Read {entry.path}")
            yield entry, files.read(entry)

    async def write(
        self, actor: Actor, reference: str, path: str, chunks: AsyncIterable[bytes]
    ) -> InstanceFile:
        instance = await actor.instance(reference, "instanceId")
        async with self.reach(actor, instance) as files:
            entry = await files.write(clean_path(path, may_be_root=False), chunks)
        await _audit(actor, instance, f"Wrote {entry.size:,} bytes to {entry.path}")
        return InstanceFile.at(instance, entry)

    async def write_text(self, actor: Actor, reference: str, path: str, text: str) -> InstanceFile:
        async def content() -> AsyncIterator[bytes]:
            yield text.encode()

        return await self.write(actor, reference, path, content())

    async def make_folder(self, actor: Actor, reference: str, path: str) -> InstanceFile:
        instance = await actor.instance(reference, "instanceId")
        async with self.reach(actor, instance) as files:
            entry = await files.make_folder(clean_path(path, may_be_root=False))
        await _audit(actor, instance, f"Made the folder {entry.path}")
        return InstanceFile.at(instance, entry)

    async def rename(self, actor: Actor, reference: str, path: str, new_path: str) -> InstanceFile:
        instance = await actor.instance(reference, "instanceId")
        path = clean_path(path, may_be_root=False)
        async with self.reach(actor, instance) as files:
            entry = await files.move(path, clean_path(new_path, "newPath", may_be_root=False))
        await _audit(actor, instance, f"Moved {path} to {entry.path}")
        return InstanceFile.at(instance, entry)

    async def delete(self, actor: Actor, reference: str, path: str, *, recursive: bool) -> str:
        instance = await actor.instance(reference, "instanceId")
        path = clean_path(path, may_be_root=False)
        async with self.reach(actor, instance) as files:
            await files.delete(path, recursive=recursive)
        await _audit(actor, instance, f"Deleted {path}")
        return path


async def _audit(actor: Actor, instance: Instance, details: str) -> None:
    await audit(AuditEventType.FILE_OPERATION, details, instance, actor)


def _decoded(content: bytes) -> str | None:
    if b"\0" not in content:
        with suppress(UnicodeDecodeError):
            return content.decode("utf-8-sig")  # with its own line ends, for editors
    try:
        return plain_text.decode(content)
    except UnreadableError:
        return None
