"""Fetches the files that an agent names in its answer, and stores them like uploads."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from posixpath import join, normpath

from models import Agent, File, Instance, Session, Turn
from services.access.tokens import actor_for
from services.adapters.ssh.connection import SshConnection
from services.adapters.ssh.sftp import InstanceFileKind, WorkspaceFiles
from services.chat.recording.outcome import HandedFile
from services.chat.uploads.attachments import hidden_from
from services.chat.uploads.uploads import MAX_FILE_BYTES, MAX_FILES, Incoming, Uploads
from services.common.errors import (
    BadInputError,
    ForbiddenError,
    NotFoundError,
    RoostError,
    TooLargeError,
)
from services.common.redaction import Redactor
from services.common.scanning import scanned
from services.common.text import shorten
from services.fleet.config.agents import workspace_of
from services.fleet.guarded_values import redactor_for
from services.storage.vault import Vault

MAX_PATH_LENGTH = 1000
_OUTSIDE = "It is outside the agent's workspace."


def refuse_all(paths: Mapping[str, str | None], reason: str) -> list[HandedFile]:
    """Refuse the paths with one reason. A single refusal covers all past the file limit."""
    listed = list(paths.items())[: MAX_FILES + 1]
    return [HandedFile(shorten(path, MAX_PATH_LENGTH), id_, refusal=reason) for path, id_ in listed]


@dataclass(frozen=True)
class AgentAttachments:
    """Copies the files that an agent names from its folder into the session."""

    uploads: Uploads
    vault: Vault

    async def fetch(
        self, turn: Turn, ssh: SshConnection, paths: Mapping[str, str | None]
    ) -> list[HandedFile]:
        """Store or refuse each path.

        `paths` maps a path to its message's id. Only a lost SSH connection raises.
        """
        session = await Session.get_or_none(id=turn.session_id)
        agent = await Agent.get_or_none(id=turn.agent_id or "")
        reader = await actor_for(session.user_id) if session else None
        if not (session and agent and reader):
            return refuse_all(paths, "The session's agent or user is gone.")
        if not reader.may_use(session.workspace_id, session.instance_id):
            return refuse_all(paths, "The session's user may no longer use the instance.")
        instance = await Instance.get(id=turn.instance_id)
        redactor = await redactor_for(self.vault, instance)
        handed: list[HandedFile] = []
        taken: set[str] = set()
        async with ssh.files() as files:
            files.is_hidden, folder = await hidden_from(reader, instance), workspace_of(agent)
            for path, message_id in paths.items():
                if len(handed) == MAX_FILES:
                    limit = f"An answer can have {MAX_FILES} files, so none after it is either."
                    return handed + refuse_all({path: message_id}, limit)
                try:
                    if (real := await _resolve(files, folder, path)) not in taken:
                        taken.add(real)
                        file = await self._store(session, files, redactor, real)
                        handed.append(HandedFile(path, message_id, file))
                except NotFoundError:
                    handed += refuse_all({path: message_id}, "There is no such file.")
                except RoostError as error:
                    handed += refuse_all({path: message_id}, redactor.scrub(str(error)))
        return handed

    async def _store(
        self, session: Session, files: WorkspaceFiles, redactor: Redactor, path: str
    ) -> File:
        entry = await files.describe(path)
        if entry.kind is not InstanceFileKind.FILE:
            raise BadInputError("It is no plain file.")
        if entry.size > MAX_FILE_BYTES:
            raise TooLargeError(f"It has over {MAX_FILE_BYTES >> 20} MiB.")
        content = scanned(files.read(entry), redactor.forms, _refuse_guarded)
        return await self.uploads.take_from_instance(
            session.id, Incoming(redactor.scrub(entry.name), "", content)
        )


async def _resolve(files: WorkspaceFiles, folder: str, path: str) -> str:
    """Resolve a path from the workspace's root. Refuse it unless it is in the agent's folder."""
    is_plain = len(path) <= MAX_PATH_LENGTH and not path.startswith("~")
    own = normpath(join(files.root, folder)) + "/"
    if is_plain and (named := normpath(join(own, path))).startswith(own):
        with suppress(ForbiddenError):
            real = await files.resolve(named.removeprefix(files.root))
            if (files.root + real).startswith(own):
                return real
    raise BadInputError(_OUTSIDE)


async def _refuse_guarded() -> None:
    raise ForbiddenError("It holds a guarded credential.")
