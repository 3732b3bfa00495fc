"""A session's artifacts. Each version is kept, and shows in the session as a message."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from models import (
    Artifact,
    ArtifactStage,
    ArtifactVersion,
    Message,
    MessageKind,
    MessageRole,
    Session,
    Sprint,
    Todo,
    Turn,
)
from services.access.actor import Actor
from services.access.rows import find
from services.chat.contents import ArtifactDetails
from services.chat.locks import lock_active_session, visible_session
from services.chat.recording.message_log import MessageLog
from services.common.changes import UNCHANGED, Change
from services.common.errors import found
from services.common.field_rules import (
    label,
    note,
    present,
    refuse_beyond,
    short_note,
    tags,
    updated,
)
from services.common.text import limit_size
from services.events.kinds import ArtifactChanged, ArtifactDeleted, SprintChanged
from services.events.workspace_events import WorkspaceEvents
from services.plans.kept import drop_if_empty, lock_for_deletion
from services.plans.links import PlanChanges, link_to_plan
from services.storage.database import transactional

MAX_ARTIFACTS = 1000
MAX_VERSIONS = 1000
MAX_CONTENT_BYTES = 1 << 20


@dataclass(frozen=True, kw_only=True)
class ArtifactChanges(PlanChanges):
    """The fields of an artifact that a caller may set. Content makes a new version."""

    title: Change[str] = UNCHANGED
    type: Change[str] = UNCHANGED
    stage: Change[ArtifactStage] = UNCHANGED
    language: Change[str] = UNCHANGED
    filepath: Change[str] = UNCHANGED
    summary: Change[str] = UNCHANGED
    tags: Change[list[str]] = UNCHANGED
    content: Change[str] = UNCHANGED
    change_summary: str | None = None


@dataclass(frozen=True, kw_only=True)
class NewArtifact(ArtifactChanges):
    """An artifact to create."""

    session_id: str
    title: str = field()
    content: str = field()


@dataclass(frozen=True)
class Artifacts:
    """Creates, updates, restores and deletes artifacts.

    A method's `turn` is the agent's turn if an agent makes the change, and otherwise None.
    """

    workspace_events: WorkspaceEvents
    messages: MessageLog

    @transactional
    async def create(self, actor: Actor, new: NewArtifact, turn: Turn | None = None) -> Artifact:
        session = await lock_active_session((await visible_session(actor, new.session_id)).id)
        count = await Artifact.filter(session=session).count()
        refuse_beyond(MAX_ARTIFACTS, count, "A session", "artifacts")
        artifact = Artifact(session_id=session.id, project_id=session.project_id)
        artifact.author_agent_id = turn.agent_id if turn else None
        return await self._change(actor, session, artifact, new, turn)

    @transactional
    async def update(
        self, actor: Actor, artifact_id: str, changes: ArtifactChanges, turn: Turn | None = None
    ) -> Artifact:
        return await self._change(actor, *await _lock(actor, artifact_id), changes, turn)

    @transactional
    async def restore(self, actor: Actor, artifact_id: str, version: int) -> Artifact:
        session, artifact = await _lock(actor, artifact_id)
        old = await ArtifactVersion.get_or_none(artifact=artifact, version=version)
        content = found(old, "version", "version").content
        changes = ArtifactChanges(content=content, change_summary=f"Restored version {version}.")
        return await self._change(actor, session, artifact, changes, None)

    @transactional
    async def delete(self, actor: Actor, artifact_id: str) -> str:
        seen = await find(actor, Artifact, artifact_id)
        session = await lock_for_deletion(seen.session_id, "id")
        artifact = await find(actor, Artifact, artifact_id)
        await Todo.filter(session=session, artifact_id=artifact.id).update(artifact_id=None)
        for sprint in await Sprint.filter(contract_artifact_id=artifact.id):
            await Sprint.filter(id=sprint.id).update(contract_artifact_id=None)
            self.workspace_events.publish_about(
                sprint, SprintChanged, sprint_id=sprint.id, sprint_status=sprint.status
            )
        await artifact.delete()
        await drop_if_empty(session)
        self.workspace_events.publish_about(
            session, ArtifactDeleted, session_id=session.id, artifact_id=artifact.id
        )
        return artifact.id

    async def _change(
        self,
        actor: Actor,
        session: Session,
        artifact: Artifact,
        changes: ArtifactChanges,
        turn: Turn | None,
    ) -> Artifact:
        artifact.title = updated(artifact.title, changes.title, label, "title")
        artifact.type = updated(artifact.type, changes.type, _type, "type")
        artifact.stage = updated(artifact.stage, changes.stage, present, "stage")
        artifact.language = updated(artifact.language, changes.language, short_note, "language")
        artifact.filepath = updated(artifact.filepath, changes.filepath, short_note, "filepath")
        artifact.summary = updated(artifact.summary, changes.summary, note, "summary")
        artifact.tags = updated(artifact.tags, changes.tags, tags, "tags")
        await link_to_plan(actor, artifact, session.workspace_id, changes)
        await artifact.save()
        if changes.content is not UNCHANGED:
            content = present(changes.content, "content")
            await self._add_version(session, artifact, content, changes.change_summary, turn)
        self.workspace_events.publish_about(
            session,
            ArtifactChanged,
            session_id=session.id,
            artifact_id=artifact.id,
            version=artifact.version,
        )
        return artifact

    async def _add_version(
        self,
        session: Session,
        artifact: Artifact,
        content: str,
        summary: str | None,
        turn: Turn | None,
    ) -> None:
        limit_size(content, MAX_CONTENT_BYTES, "content")
        refuse_beyond(MAX_VERSIONS, artifact.version, "An artifact", "versions")
        agent_id = turn.agent_id if turn else None
        version = await ArtifactVersion.create(
            artifact=artifact,
            version=artifact.version + 1,
            content=content,
            change_summary=note(summary, "changeSummary"),
            author_agent_id=agent_id,
        )
        artifact.version, artifact.version_id = version.version, version.id
        await artifact.save()
        details = ArtifactDetails(artifact_id=artifact.id, version=version.version)
        await self.messages.add(
            Message(
                session_id=session.id,
                turn_id=turn.id if turn else None,
                agent_id=agent_id,
                role=MessageRole.ASSISTANT if turn else MessageRole.USER,
                kind=MessageKind.ARTIFACT,
                text=artifact.title,
                details=details.model_dump_json(),
            )
        )
        await self.messages.announce_session(session)


async def existing_ids(artifact_ids: Sequence[str]) -> list[str | None]:
    """Return the ids in order, with None for each artifact that no longer exists."""
    existing = {id_ for (id_,) in await Artifact.filter(id__in=artifact_ids).values_list("id")}
    return [id_ if id_ in existing else None for id_ in artifact_ids]


def _type(typed: str | None, field: str) -> str:
    return label(typed, field).lower()


async def _lock(actor: Actor, artifact_id: str) -> tuple[Session, Artifact]:
    session = await lock_active_session((await find(actor, Artifact, artifact_id)).session_id, "id")
    return session, await find(actor, Artifact, artifact_id)
