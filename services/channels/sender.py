"""Sends an instance's answers back through its channels, in order for each recipient."""

import asyncio
import base64
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from models import ChannelDelivery, ChannelDeliveryStatus, ChannelLink, File, Turn
from services.adapters.gateway.client import Gateway, GatewayError
from services.adapters.gateway.link import AgentLink
from services.adapters.gateway.socket import GatewayLostError
from services.channels.message_parts import split_message
from services.chat.uploads.chunks import read_original
from services.common.concurrency import Signal
from services.common.errors import NotFoundError
from services.events.kinds import ChannelDeliveryEnded
from services.events.topics import work_topic
from services.events.wakeups import Wakeups
from services.events.workspace_events import WorkspaceEvents
from services.fleet.config.channels import DRIVERS
from services.storage.database import transactional
from services.storage.leases import Fence

MAX_ATTEMPTS = 10
BATCH_SIZE = 500
MAX_FILE_ATTEMPTS = 3  # after these, a notice is sent in place of the file
MAX_FILE_BYTES = 16 << 20  # fits into one gateway frame when base64-encoded


@dataclass(frozen=True)
class ChannelSender:
    """Sends one instance's due deliveries on each wake-up, and retries failures with backoff."""

    fence: Fence
    link: AgentLink
    workspace_events: WorkspaceEvents
    wakeups: Wakeups

    async def run(self) -> None:
        with self.wakeups.listening(work_topic(self.fence.name), Signal()) as signal:
            while await signal.wait():
                with suppress(GatewayLostError):
                    if gateway := self.link.gateway:
                        await self._send_due(gateway)

    async def _send_due(self, gateway: Gateway) -> None:
        pending = ChannelDelivery.filter(instance_id=self.fence.name, due_at__isnull=False)
        blocked: set[tuple[str, str]] = set()
        for delivery in await pending.select_related("channel").order_by("id").limit(BATCH_SIZE):
            recipient = delivery.channel_id, delivery.remote_id
            if recipient not in blocked and _is_due(delivery):
                await self._record_attempt(delivery, *await self._send(gateway, delivery))
            if delivery.status is ChannelDeliveryStatus.PENDING:
                blocked.add(recipient)

    async def _send(self, gateway: Gateway, delivery: ChannelDelivery) -> tuple[str | None, bool]:
        """Send a delivery. Return the error, if any, and whether to retry."""
        channel = delivery.channel
        if not await ChannelLink.exists(channel=channel, remote_id=delivery.remote_id):
            return "The recipient is no longer linked.", False
        if not channel.enabled:
            return "The channel is disabled.", False
        try:
            parts = [await _file_of(delivery)] if delivery.file_id else await _parts_of(delivery)
        except NotFoundError as error:
            return str(error), False
        for part in parts[delivery.parts_sent :]:
            self.fence.check()
            try:
                await gateway.call(
                    "send",
                    channel=channel.driver,
                    accountId=channel.id,
                    to=DRIVERS[channel.driver].recipient.format(delivery.remote_id),
                    agentId="main",
                    # A retry after a lost connection reuses the key, so the gateway sends once.
                    idempotencyKey=f"{delivery.id}-{delivery.parts_sent}-{delivery.attempts}",
                    **part,
                )
            except GatewayError as error:
                return str(error), delivery.attempts + 1 < MAX_ATTEMPTS
            if delivery.parts_sent + 1 < len(parts):
                await self._record_part(delivery)
        return None, False

    @transactional
    async def _record_part(self, delivery: ChannelDelivery) -> None:
        await self.fence.hold()
        delivery.parts_sent += 1
        await delivery.save(update_fields=["parts_sent"])

    @transactional
    async def _record_attempt(
        self, delivery: ChannelDelivery, error: str | None, again: bool
    ) -> None:
        """Record an attempt, and either schedule the retry or end the delivery."""
        await self.fence.hold()
        now, channel = datetime.now(UTC), delivery.channel
        delivery.attempts, delivery.error = delivery.attempts + 1, error
        delivery.due_at = now + timedelta(seconds=2 ** (delivery.attempts - 1)) if again else None
        if not again:
            delivery.status = ChannelDeliveryStatus.FAILED if error else ChannelDeliveryStatus.SENT
            delivery.sent_at = None if error else now
            ended = ChannelDeliveryEnded(
                channel_id=channel.id,
                delivery_id=delivery.id,
                channel_delivery_status=delivery.status,
            )
            self.workspace_events.publish(channel.workspace_id, channel.instance_id, ended)
        await delivery.save()


async def _parts_of(delivery: ChannelDelivery) -> list[dict[str, object]]:
    turn = await Turn.get_or_none(id=delivery.turn_id or "")
    if text := "\n\n".join(filter(None, (turn.content if turn else "", delivery.notice))):
        parts = await asyncio.to_thread(split_message, text, DRIVERS[delivery.channel.driver])
        return [{"message": part} for part in parts]
    raise NotFoundError("The turn was deleted.")


async def _file_of(delivery: ChannelDelivery) -> dict[str, object]:
    file = await File.get_or_none(id=delivery.file_id)
    if file is None:
        raise NotFoundError("The file was deleted.")
    if not 0 < file.size <= MAX_FILE_BYTES or delivery.attempts >= MAX_FILE_ATTEMPTS:
        return {"message": f"The file {file.name} cannot be sent here. It is kept in Roost."}
    content = b"".join([chunk async for chunk in read_original(file)])
    buffer = base64.b64encode(content).decode()
    # With a generic type OpenClaw keeps the name. Given text/plain, it would rename a CSV to .txt.
    return {"buffer": buffer, "filename": file.name, "contentType": "application/octet-stream"}


def _is_due(delivery: ChannelDelivery) -> bool:
    return delivery.due_at is not None and delivery.due_at <= datetime.now(UTC)
