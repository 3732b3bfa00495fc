"""Creates a turn for each channel message that an instance's relay plugin posts."""

import secrets
from dataclasses import dataclass

from models import (
    Channel,
    ChannelEvent,
    ChannelEventStatus,
    ChannelLink,
    Session,
    SessionStatus,
    TurnOrigin,
)
from models.base import ID_LENGTH
from services.access.tokens import actor_for, digest_of
from services.agents.references import reference_error
from services.chat.locks import lock_session
from services.chat.recording.channel_outbox import queue
from services.chat.recording.message_log import MessageLog
from services.chat.sessions import Sessions
from services.chat.turns import Turns, WhenBusy
from services.common.errors import BadInputError, ForbiddenError, QuotaExceededError, RoostError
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
    messages: MessageLog
    workspace_events: WorkspaceEvents
    wakeups: Wakeups
    vault: Vault

    @transactional
    async def receive(self, fence: Fence, secret: str, message: Json) -> bool:
        """Handle a relayed message idempotently. Return False if the gateway's secret is wrong."""
        await fence.hold()
        instance = await lock_instance(fence.name)
        expected = self.vault.decrypt(instance.gateway_token)
        if not secrets.compare_digest(digest_of(secret), digest_of(expected)):
            return False
        account = message["account"].text()[:ID_LENGTH]
        if channel := await Channel.get_or_none(instance=instance, id=account):
            sender = plain_identity(channel.driver, message["sender"].text())[:128]
            key = digest_of(f"{sender} {message['id'].text()}")
            if not await ChannelEvent.exists(channel=channel, message_key=key):
                event = ChannelEvent(channel=channel, remote_id=sender, message_key=key)
                await self._process(channel, event, message)
        return True

    async def _process(self, channel: Channel, event: ChannelEvent, message: Json) -> None:
        """Accept or reject a new message, and record the outcome as a channel event."""
        link, event.status = None, ChannelEventStatus.ACCEPTED
        try:
            link = await _link_of(channel, event.remote_id, is_group=bool(message["isGroup"]))
            event.turn_id = await self._handle_text(channel, link, trim(message["text"].text()))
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

    async def _handle_text(self, channel: Channel, link: ChannelLink, text: str) -> str | None:
        """Queue a turn for the text and return its id. `/new` closes the session instead."""
        if not 0 < len(text) <= MAX_TEXT_LENGTH:
            raise BadInputError("The message has no text, or too much.")
        if error := await reference_error(channel.workspace_id, link.agent_id, link.role):
            raise error
        session = await lock_session(link.session_id or "")
        if session and session.status is not SessionStatus.ACTIVE:
            session = None
        if text.lower() == "/new":
            if session:
                await self.sessions.retire(session, SessionStatus.CLOSED)
                await self.messages.announce_session(session)
            await queue(link, channel.instance_id, "The next message begins a new conversation.")
            return None
        session = session or await self._begin(channel, link)
        turn = await self.turns.enqueue(
            session.id, text, None, WhenBusy.QUEUE, None, origin=TurnOrigin.CHANNEL
        )
        return turn.id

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


async def _link_of(channel: Channel, sender: str, *, is_group: bool) -> ChannelLink:
    link = await ChannelLink.get_or_none(channel=channel, remote_id=sender)
    if not channel.enabled:
        raise ForbiddenError("The channel is disabled.")
    if link is None or is_group:
        raise ForbiddenError("Only direct messages from linked senders are taken.")
    speaker = await actor_for(link.user_id)
    if not (speaker and speaker.may_use(channel.workspace_id, channel.instance_id)):
        raise ForbiddenError("The link's user may no longer use the instance.")
    return link
