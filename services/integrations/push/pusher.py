"""Registers users' devices, and sends them the notifications that are due."""

import asyncio
import random
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import structlog

from models import Message, MessageKind, PushDevice, PushNotice, ReadMark, Turn, TurnStatus
from services.access.actor import Actor
from services.access.tokens import actor_for, digest_of
from services.chat.contents import CardDetails
from services.common.concurrency import Signal
from services.common.errors import BadInputError, found, not_configured
from services.common.field_rules import short_note
from services.common.text import shorten, trim
from services.events.topics import PUSH_TOPIC
from services.events.wakeups import Wakeups
from services.integrations.push.fcm import Fcm, PushOutcome
from services.storage.database import transactional
from services.storage.vault import Vault, mask

log = structlog.get_logger()

MAX_DEVICES = 20
MAX_TOKEN_LENGTH = 4096
MAX_ATTEMPTS = 10
SENT_AT_ONCE = 20
POLL_SECONDS = 15
CLAIM = timedelta(seconds=60)
# Sized for FCM's limit of 4,096 bytes, as one character can take twelve bytes in JSON.
TITLE_LENGTH, BODY_LENGTH = 60, 200


@dataclass(frozen=True)
class Pusher:
    """Manages devices and sends notices. Every replica runs one, and claims a notice to send it."""

    fcm: Fcm | None
    wakeups: Wakeups
    vault: Vault

    @transactional
    async def register(self, actor: Actor, typed: str, name: str | None) -> PushDevice:
        if self.fcm is None:
            raise not_configured("Push", "Set ROOST_FCM_KEY_FILE.")
        token = trim(typed)
        if not (0 < len(token) <= MAX_TOKEN_LENGTH and token.isascii() and token.isprintable()):
            raise BadInputError("`token` must be the device's token from FCM.", field="token")
        same = PushDevice.filter(digest=digest_of(token))
        await same.exclude(user_id=actor.user.id).delete()  # the device has a new user
        values = {"user": actor.user, "sign_in": actor.token, "name": short_note(name, "name")}
        values |= {"token": self.vault.encrypt(token), "masked": mask(token)}
        device, _ = await PushDevice.update_or_create(values, digest=digest_of(token))
        for oldest in (await self.devices(actor))[:-MAX_DEVICES]:
            await oldest.delete()
        return device

    async def unregister(self, actor: Actor, token: str) -> str:
        own = PushDevice.filter(user=actor.user, digest=digest_of(trim(token)))
        device = found(await own.first(), "device", "token")
        await device.delete()
        return device.id

    async def devices(self, actor: Actor) -> list[PushDevice]:
        return await PushDevice.filter(user=actor.user).order_by("id")

    async def run(self) -> None:
        with self.wakeups.listening(PUSH_TOPIC, Signal()) as signal:
            while fcm := self.fcm:
                now = datetime.now(UTC)
                soonest = await PushNotice.all().order_by("due_at").limit(SENT_AT_ONCE)
                if due := [notice for notice in soonest if notice.due_at <= now]:
                    async with asyncio.TaskGroup() as sending:
                        for notice in due:
                            sending.create_task(self._send(fcm, notice), name=f"send {notice.id}")
                else:
                    waits = ((notice.due_at - now).total_seconds() for notice in soonest)
                    await signal.wait(min([POLL_SECONDS, *waits]))

    async def _send(self, fcm: Fcm, notice: PushNotice) -> None:
        """Claim a notice and send it. A temporary failure is retried with jittered backoff."""
        row, attempts = PushNotice.filter(id=notice.id), notice.attempts + 1
        unclaimed = row.filter(attempts=notice.attempts)
        if not await unclaimed.update(attempts=attempts, due_at=datetime.now(UTC) + CLAIM):
            return
        current = await row.select_related("device", "message__session").first()
        if not (current and (words := await _content_for(current.device, current.message))):
            await row.delete()
            return
        device, message = current.device, current.message
        title, body = shorten(words[0], TITLE_LENGTH), shorten(words[1], BODY_LENGTH)
        data = {
            "kind": "ACTION_CARD" if message.kind is MessageKind.ACTION_CARD else "TURN_ENDED",
            "workspaceId": message.session.workspace_id,
            "sessionId": message.session_id,
            "turnId": message.turn_id or "",
            "messageId": message.id,
        }
        receipt = await fcm.send(self.vault.decrypt(device.token), title, body, data)
        if receipt.outcome is PushOutcome.TRY_AGAIN and attempts < MAX_ATTEMPTS:
            wait = max(receipt.wait_seconds, 2**attempts * random.uniform(0.5, 1))
            await row.update(due_at=datetime.now(UTC) + timedelta(seconds=wait))
        elif receipt.outcome is PushOutcome.DEAD_TOKEN:
            await device.delete()
        else:
            await row.delete()
        if receipt.outcome in (PushOutcome.TRY_AGAIN, PushOutcome.REFUSED):
            log.warning("push not sent", device=device.id, attempt=attempts, cause=receipt.cause)


async def _content_for(device: PushDevice, message: Message) -> tuple[str, str] | None:
    """Return a title and a body, or None if the notification is no longer needed or allowed."""
    session, reader = message.session, await actor_for(device.user_id)
    if not (reader and await reader.sessions().filter(id=session.id).exists()):
        return None
    if await ReadMark.exists(session=session, user=reader.user, position__gte=message.position):
        return None
    if message.kind is MessageKind.ACTION_CARD:
        card = CardDetails.model_validate_json(message.details)
        return (card.title, message.text) if card.is_open else None
    has_failed = await Turn.exists(id=message.turn_id, status=TurnStatus.FAILED)
    return session.title or "Roost", "The turn failed." if has_failed else message.text or "A file."
