"""A session's artifacts. Each version is kept, and shows in the session as a message."""

from collections.abc import Sequence
from dataclasses import dataclass

from models import (
    Artifact,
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
from services.common.errors import found
from services.common.field_rules import (
    Values,
    assign,
    label,
    note,
    present,
    refuse_beyond,
    short_note,
    tags,
)
from services.common.text import limit_size
from services.events.kinds import ArtifactChanged, ArtifactDeleted, SprintChanged
from services.events.workspace_events import WorkspaceEvents
from services.plans.kept import drop_if_empty, lock_for_deletion
from services.plans.links import link_to_plan
from services.storage.database import transactional

MAX_ARTIFACTS = 1000
MAX_VERSIONS = 1000
MAX_CONTENT_BYTES = 1 << 20


@dataclass(frozen=True)
class Artifacts:
    """`turn` is that of an agent which makes the change."""

    workspace_events: WorkspaceEvents
    messages: MessageLog

    @transactional
    async def create(self, actor: Actor, values: Values, turn: Turn | None = None) -> Artifact:
        session = await lock_active_session((await visible_session(actor, values["session_id"])).id)
        count = await Artifact.filter(session=session).count()
        refuse_beyond(MAX_ARTIFACTS, count, "A session", "artifacts")
        artifact = Artifact(session_id=session.id, project_id=session.project_id)
        artifact.author_agent_id = turn.agent_id if turn else None
        return await self._change(actor, session, artifact, values, turn)

    @transactional
    async def update(self, actor: Actor, values: Values, turn: Turn | None = None) -> Artifact:
        return await self._change(actor, *await _lock(actor, values["id"]), values, turn)

    @transactional
    async def restore(self, actor: Actor, artifact_id: str, version: int) -> Artifact:
        session, artifact = await _lock(actor, artifact_id)
        old = await ArtifactVersion.get_or_none(artifact=artifact, version=version)
        content = found(old, "version", "version").content
        values = {"content": content, "change_summary": f"Restored version {version}."}
        return await self._change(actor, session, artifact, values, None)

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
        self, actor: Actor, session: Session, artifact: Artifact, values: Values, turn: Turn | None
    ) -> Artifact:
        assign(
            artifact,
            values,
            title=label,
            type=lambda given, field: label(given, field).lower(),
            stage=present,
            language=short_note,
            filepath=short_note,
            summary=note,
            tags=tags,
        )
        await link_to_plan(actor, artifact, session.workspace_id, values)
        await artifact.save()
        if "content" in values:
            await self._add_version(session, artifact, values, turn)
        self.workspace_events.publish_about(
            session,
            ArtifactChanged,
            session_id=session.id,
            artifact_id=artifact.id,
            version=artifact.version,
        )
        return artifact

    async def _add_version(
        self, session: Session, artifact: Artifact, values: Values, turn: Turn | None
    ) -> None:
        limit_size(present(values["content"], "content"), MAX_CONTENT_BYTES, "content")
        refuse_beyond(MAX_VERSIONS, artifact.version, "An artifact", "versions")
        agent_id = turn.agent_id if turn else None
        version = await ArtifactVersion.create(
            artifact=artifact,
            version=artifact.version + 1,
            content=values["content"],
            change_summary=note(values.get("change_summary"), "changeSummary"),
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
    """Each id, or None where its artifact is gone."""
    existing = {id_ for (id_,) in await Artifact.filter(id__in=artifact_ids).values_list("id")}
    return [id_ if id_ in existing else None for id_ in artifact_ids]


async def _lock(actor: Actor, artifact_id: str) -> tuple[Session, Artifact]:
    session = await lock_active_session((await find(actor, Artifact, artifact_id)).session_id, "id")
    return session, await find(actor, Artifact, artifact_id)
