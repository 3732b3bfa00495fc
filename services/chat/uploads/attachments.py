"""Attaches files to a turn, and says who may see their copies in the workspace."""

import re
from collections.abc import Callable, Sequence

from models import Attachment, File, Instance, Session, Turn
from models.base import ID_LENGTH
from services.access.actor import Actor
from services.chat.uploads.uploads import MAX_FILES
from services.common.errors import TooLargeError, found

_SESSION_ID = re.compile(rf"(?:^|/)({Session.id_prefix}_[0-9a-v]{{24}})(?=/|$)")


def uploads_folder(session_id: str) -> str:
    """Return the folder for copies of a session's files, relative to the agent's own folder."""
    return f"uploads/{session_id}"


async def hidden_from(actor: Actor, instance: Instance) -> Callable[[str], bool]:
    """Return a predicate for workspace paths in the folder of a session the actor may not see."""
    if actor.manages(instance.workspace_id):
        return lambda _path: False
    sessions = actor.sessions().filter(instance_id=instance.id)
    own = {id_ for (id_,) in await sessions.values_list("id")}
    return lambda path: not own.issuperset(_SESSION_ID.findall(path))


async def attach(turn: Turn, file_ids: Sequence[str]) -> None:
    """Attach uploaded files to a turn, within the transaction that stores the turn."""
    ids = list(dict.fromkeys(file_id.strip()[:ID_LENGTH] for file_id in file_ids))
    if not ids:
        return
    if len(ids) > MAX_FILES:
        raise TooLargeError(f"Attach {MAX_FILES} files at most to a prompt.", field="fileIds")
    files = await File.filter(id__in=ids, session_id=turn.session_id, is_complete=True)
    by_id = {file.id: file for file in files}
    await Attachment.bulk_create(
        Attachment(turn=turn, file=found(by_id.get(id_), "file here", "fileIds"), position=position)
        for position, id_ in enumerate(ids)
    )
