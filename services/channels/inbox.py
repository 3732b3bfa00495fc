"""Creates a turn for each channel message that an instance's relay plugin posts."""

import secrets
from dataclasses import dataclass

from models import (
    Channel,
    ChannelEvent,
    ChannelEventStatus,
    ChannelLink,
    File,
    Instance,
    Session,
    SessionStatus,
    TurnOrigin,
)
from models.base import ID_LENGTH
from services.access.tokens import actor_for, digest_of
from services.agents.references import reference_error
from services.channels.relayed import Relayed
from services.chat.locks import lock_session
from services.chat.recording.channel_outbox import queue
from services.chat.recording.message_log import MessageLog
from services.chat.sessions import Sessions
from services.chat.turns import Turns, WhenBusy
from services.chat.uploads.attachments import attach
from services.chat.uploads.uploads import Uploads
from services.common.errors import (
    BadInputError,
    ConflictError,
    ForbiddenError,
    QuotaExceededError,
    RoostError,
)
from services.common.loose_json import Json
from services.common.text import trim
from services.events.kinds import ChannelMessageReceived
from services.events.topics import work_topic
from services.events.wakeups import Wakeups
from services.events.workspace_events import WorkspaceEvents
from services.fleet.config.channels import plain_identity
from services.fleet.records import lock_instance
from services.storage.database import transactional
from services.storage.leases import Fence
from services.storage.vault import Vault

MAX_TEXT_LENGTH = 100_000


@dataclass(frozen=True)
class Inbox:
    """Authenticates, deduplicates and records incoming channel messages."""

    sessions: Sessions
    turns: Turns
    uploads: Uploads
    messages: MessageLog
    workspace_events: WorkspaceEvents
    wakeups: Wakeups
    vault: Vault

    async def receive(self, fence: Fence, secret: str, relayed: Relayed) -> bool:
        """Handle a relayed message idempotently. Return False if the gateway's secret is wrong."""
        expected = self.vault.decrypt((await Instance.get(id=fence.name)).gateway_token)
        if not secrets.compare_digest(digest_of(secret), digest_of(expected)):
            return False
        files: list[File] = []
        try:
            if relayed.message["files"] and (session := await self._open(fence, relayed)):
                for incoming in relayed.files():
                    files.append(await self.uploads.take_from_instance(session.id, incoming))
        except RoostError as error:
            await self._record(fence, relayed, [], error)
        else:
            await self._record(fence, relayed, files, None)
        finally:
            await self.uploads.discard_unused([file.id for file in files])
        return True

    @transactional
    async def _open(self, fence: Fence, relayed: Relayed) -> Session | None:
        """Return the session for a new message's files, which are stored before its turn is."""
        if event := await _new_event(fence, relayed.message):
            link = await _link_of(event.channel, event.remote_id, relayed.message)
            return await self._session_for(event.channel, link)
        return None

    @transactional
    async def _record(
        self, fence: Fence, relayed: Relayed, files: list[File], refusal: RoostError | None
    ) -> None:
        """Accept or reject a new message, and record the outcome as a channel event."""
        if not (event := await _new_event(fence, relayed.message)):
            return
        channel, link, event.status = event.channel, None, ChannelEventStatus.ACCEPTED
        try:
            link = await _link_of(channel, event.remote_id, relayed.message)
            if refusal:
                raise refusal
            event.turn_id = await self._handle(channel, link, relayed, files)
        except RoostError as error:
            event.status, event.error = ChannelEventStatus.REJECTED, str(error)
            if link:  # reply to a linked sender, but reveal no internal details
                is_spent = isinstance(error, QuotaExceededError)
                why = "This month's quota is used up." if is_spent else "That could not be taken."
                await queue(link, channel.instance_id, why)
        await event.save()
        received = ChannelMessageReceived(
            channel_id=channel.id, channel_event_id=event.id, channel_event_status=event.status
        )
        self.workspace_events.publish(channel.workspace_id, channel.instance_id, received)
        self.wakeups.send_after_commit(work_topic(channel.instance_id))

    async def _handle(
        self, channel: Channel, link: ChannelLink, relayed: Relayed, files: list[File]
    ) -> str | None:
        """Queue a turn for the message and return its id. `/new` closes the session instead."""
        if not 0 < len(prompt := relayed.prompt) <= MAX_TEXT_LENGTH:
            raise BadInputError("The message has no text, or too much.")
        if trim(relayed.message["text"].text()).lower() == "/new" and not files:
            if session := await _active_session(link):
                await self.sessions.retire(session, SessionStatus.CLOSED)
                await self.messages.announce_session(session)
            await queue(link, channel.instance_id, "The next message begins a new conversation.")
            return None
        session = await self._session_for(channel, link)
        if any(file.session_id != session.id for file in files):
            raise ConflictError("The session ended while the message's files arrived.")
        turn = await self.turns.enqueue(
            session.id, prompt, None, WhenBusy.QUEUE, None, origin=TurnOrigin.CHANNEL
        )
        if file_ids := [file.id for file in files]:
            await File.filter(id__in=file_ids).update(is_complete=True)
            await attach(turn, file_ids)
        if relayed.message["lostFiles"].count():
            await queue(link, channel.instance_id, "A file of that message did not arrive.")
        return turn.id

    async def _session_for(self, channel: Channel, link: ChannelLink) -> Session:
        if error := await reference_error(channel.workspace_id, link.agent_id, link.role):
            raise error
        return await _active_session(link) or await self._begin(channel, link)

    async def _begin(self, channel: Channel, link: ChannelLink) -> Session:
        session = Session(
            workspace_id=channel.workspace_id,
            instance_id=channel.instance_id,
            agent_id=link.agent_id,
            user_id=link.user_id,
            channel_id=channel.id,
        )
        await self.sessions.begin(session, [await link.agent], link.role)
        link.session_id = session.id
        await link.save(update_fields=["session_id"])
        return session


async def _new_event(fence: Fence, message: Json) -> ChannelEvent | None:
    """Lock the instance, and return an unsaved event unless the message is a repeat or a stray."""
    await fence.hold()
    instance = await lock_instance(fence.name)
    account = message["account"].text()[:ID_LENGTH]
    if channel := await Channel.get_or_none(instance=instance, id=account):
        sender = plain_identity(channel.driver, message["sender"].text())[:128]
        key = digest_of(f"{sender} {message['id'].text()}")
        if not await ChannelEvent.exists(channel=channel, message_key=key):
            return ChannelEvent(channel=channel, remote_id=sender, message_key=key)
    return None


async def _active_session(link: ChannelLink) -> Session | None:
    session = await lock_session(link.session_id or "")
    return session if session and session.status is SessionStatus.ACTIVE else None


async def _link_of(channel: Channel, sender: str, message: Json) -> ChannelLink:
    link = await ChannelLink.get_or_none(channel=channel, remote_id=sender)
    if not channel.enabled:
        raise ForbiddenError("The channel is disabled.")
    if link is None or message["isGroup"]:
        raise ForbiddenError("Only direct messages from linked senders are taken.")
    speaker = await actor_for(link.user_id)
    if not (speaker and speaker.may_use(channel.workspace_id, channel.instance_id)):
        raise ForbiddenError("The link's user may no longer use the instance.")
    return link
