"""Manages channels, and the links that allow senders to use them. Only owners may do so."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from models import (
    Agent,
    AuditEventType,
    Channel,
    ChannelDriver,
    ChannelLink,
    Instance,
    Session,
    User,
)
from models.agents import MAIN_AGENT
from services.access.actor import Actor
from services.access.audit import audit
from services.access.rows import find
from services.access.tokens import actor_for
from services.adapters.http import clean_url
from services.agents.briefing import require_role
from services.agents.lookup import agent_on
from services.agents.references import References
from services.agents.roles import roles_of
from services.channels import probes
from services.common.changes import UNCHANGED, Change
from services.common.errors import BadInputError, ConflictError, found
from services.common.field_rules import label, present, refuse_beyond, short_note, updated
from services.common.text import trim
from services.events.kinds import AboutChannel, ChannelChanged, ChannelDeleted
from services.events.workspace_events import WorkspaceEvents
from services.fleet.config.channels import DRIVERS, PHONE_NUMBER, plain_identity
from services.fleet.isolation import IsolationRules
from services.fleet.links import Links
from services.fleet.records import InstanceRecords, lock_instance, refuse_if_deleting
from services.storage.database import transactional
from services.storage.paging import Page, PageRequest, paginate
from services.storage.vault import Vault, mask

MAX_CHANNELS = 20
MAX_LINKS = 1000


@dataclass(frozen=True, kw_only=True)
class ChannelChanges:
    """The fields of a channel that a caller may set."""

    name: Change[str] = UNCHANGED
    enabled: Change[bool] = UNCHANGED
    phone_number: Change[str] = UNCHANGED
    server_url: Change[str] = UNCHANGED
    token: Change[str] = field(default=UNCHANGED, repr=False)


@dataclass(frozen=True, kw_only=True)
class NewChannel(ChannelChanges):
    """A channel to create."""

    instance_id: str
    driver: ChannelDriver
    name: str = field()


@dataclass(frozen=True, kw_only=True)
class NewLink:
    """A sender to allow. By default they speak to the main agent, as the caller."""

    channel_id: str
    remote_id: str
    name: str | None = None
    agent_id: str | None = None
    role: str | None = None
    user_id: str | None = None


@dataclass(frozen=True)
class Channels:
    """Creates, updates, probes and deletes channels, and links and unlinks senders."""

    records: InstanceRecords
    links: Links
    workspace_events: WorkspaceEvents
    vault: Vault
    isolation: IsolationRules

    async def drivers(self, actor: Actor, reference: str) -> list[probes.DriverReport]:
        instance = await actor.instance(reference, "instanceId")
        return await probes.drivers_on(self.links, actor, instance.id)

    async def health(self, actor: Actor, channel: Channel) -> probes.Health:
        return await probes.health_of(self.links, actor, channel)

    async def test(self, actor: Actor, channel_id: str) -> probes.ProbeResult:
        return await probes.probe_channel(self.links, actor, await find(actor, Channel, channel_id))

    async def sessions(self, actor: Actor, channel: Channel, page: PageRequest) -> Page[Session]:
        sessions = actor.sessions().filter(channel_id=channel.id)
        return await paginate(sessions, page, key="updated_at", descending=True)

    async def create(self, actor: Actor, new: NewChannel) -> Channel:
        instance = await actor.managed_instance(new.instance_id, "create a channel", "instanceId")
        channel = Channel(
            workspace_id=instance.workspace_id, instance_id=instance.id, driver=new.driver
        )
        self._fill(actor, instance, channel, new)
        # Require the driver, since an agent cannot start if its config names a missing one.
        for report in await self.drivers(actor, instance.id):
            if report.driver is channel.driver and not report.is_installed:
                raise ConflictError(
                    f"{instance.name} lacks the plugin @openclaw/{channel.driver}. Install it.",
                    reason="DRIVER_MISSING",
                    field="driver",
                )
        return await self._add(actor, channel)

    @transactional
    async def _add(self, actor: Actor, channel: Channel) -> Channel:
        instance = await lock_instance(channel.instance_id)
        refuse_if_deleting(instance)
        return await self._save(actor, instance, channel, "was created")

    @transactional
    async def update(self, actor: Actor, channel_id: str, changes: ChannelChanges) -> Channel:
        instance, channel = await _hold(actor, channel_id)
        self._fill(actor, instance, channel, changes)
        return await self._save(actor, instance, channel, "was changed")

    @transactional
    async def delete(self, actor: Actor, channel_id: str) -> str:
        instance, channel = await _hold(actor, channel_id)
        await channel.delete()
        await self._announce(actor, instance, channel, "was deleted", ChannelDeleted)
        return channel.id

    @transactional
    async def link(self, actor: Actor, new: NewLink) -> ChannelLink:
        instance, channel = await _hold(actor, new.channel_id, "channelId")
        driver = DRIVERS[channel.driver]
        remote_id = plain_identity(channel.driver, new.remote_id)
        if not re.fullmatch(driver.identity, remote_id):
            raise BadInputError(f"`remoteId` must be {driver.identity_example}.", field="remoteId")
        user_id = actor.user.id if new.user_id is None else new.user_id
        user = await find(actor, User, user_id, "userId")
        speaker = await actor_for(user.id)
        if not (speaker and speaker.may_use(instance.workspace_id, instance.id)):
            raise BadInputError(f"{user.username} may not use {instance.name}.", field="userId")
        agent = await agent_on(instance.id, MAIN_AGENT if new.agent_id is None else new.agent_id)
        others = ChannelLink.filter(channel=channel)
        await others.filter(remote_id=remote_id).delete()
        refuse_beyond(MAX_LINKS, await others.count(), "A channel", "links")
        link = await ChannelLink.create(
            channel=channel,
            remote_id=remote_id,
            name=short_note(new.name, "name"),
            agent=agent,
            user=user,
            role=await require_role(instance.workspace_id, new.role, [agent]),
        )
        what = f"lets {remote_id} speak to {agent.name} as {user.username}"
        await self._announce(actor, instance, channel, what)
        return link

    @transactional
    async def unlink(self, actor: Actor, link_id: str) -> str:
        link = await find(actor, ChannelLink, link_id)
        instance, channel = await _hold(actor, link.channel_id)
        await link.delete()
        await self._announce(actor, instance, channel, f"no longer lets {link.remote_id} speak")
        return link.id

    async def unlink_agent(self, actor: Actor, instance: Instance, agent: Agent) -> None:
        """Remove the links to an agent that is being deleted, and record why."""
        for link in await ChannelLink.filter(agent=agent).select_related("channel"):
            await link.delete()
            what = f"no longer lets {link.remote_id} speak, as {agent.name} was deleted"
            await self._announce(actor, instance, link.channel, what)

    def _fill(
        self, actor: Actor, instance: Instance, channel: Channel, changes: ChannelChanges
    ) -> None:
        url_before = channel.server_url
        channel.name = updated(channel.name, changes.name, label, "name")
        channel.enabled = updated(channel.enabled, changes.enabled, present, "enabled")
        channel.phone_number = updated(
            channel.phone_number, changes.phone_number, _phone, "phoneNumber"
        )
        channel.server_url = updated(channel.server_url, changes.server_url, _url, "serverUrl")
        driver = DRIVERS[channel.driver]
        if channel.server_url != url_before:
            if self.isolation.shares_host(instance) and channel.server_url:
                actor.require_admin("have an instance without a sandbox call a server", "serverUrl")
            channel.token = None  # so that a new URL cannot be used to steal the token
        if changes.token is not UNCHANGED:
            token = trim(changes.token or "").removeprefix("Bot ")
            if not (driver.token and re.fullmatch(driver.token, token)):
                raise BadInputError(f"`token` is not that of a {driver.name} bot.", field="token")
            channel.token, channel.masked_token = self.vault.encrypt(token), mask(token)
        if driver.token and not channel.token:
            raise BadInputError("Pass the bot's `token`, also with a new server.", field="token")
        if (channel.driver is ChannelDriver.SIGNAL) != bool(channel.phone_number):
            raise BadInputError("Signal needs a `phoneNumber`, and no other.", field="phoneNumber")
        if channel.driver is ChannelDriver.DISCORD and channel.server_url:
            raise BadInputError("Discord takes no `serverUrl`.", field="serverUrl")

    async def _save(self, actor: Actor, instance: Instance, channel: Channel, what: str) -> Channel:
        others = await Channel.filter(instance=instance).exclude(id=channel.id)
        refuse_beyond(MAX_CHANNELS, len(others), "An instance", "channels")
        if any(other.name.casefold() == channel.name.casefold() for other in others):
            raise ConflictError(
                f"{instance.name} has a channel named {channel.name}. Choose another name.",
                reason="NAME_TAKEN",
                field="name",
            )
        await channel.save()
        await self._announce(actor, instance, channel, what)
        return channel

    async def _announce(
        self,
        actor: Actor,
        instance: Instance,
        channel: Channel,
        what: str,
        kind: type[AboutChannel] = ChannelChanged,
    ) -> None:
        """Have the instance apply the change, write an audit entry and publish an event."""
        await self.records.replan(Instance.filter(id=instance.id))
        await audit(AuditEventType.CHANNEL_CHANGE, f"{channel.name} {what}.", instance, actor)
        self.workspace_events.publish(
            channel.workspace_id, instance.id, kind(channel_id=channel.id)
        )


async def disabled_reasons(links: Sequence[ChannelLink]) -> list[str | None]:
    """Return, for each link, why its agent cannot work in its role, or None."""
    agents = await Agent.filter(id__in={link.agent_id for link in links})
    channels = await Channel.filter(id__in={link.channel_id for link in links})
    references = {
        channel.id: References.of(await roles_of(channel.workspace_id), agents)
        for channel in channels
    }
    errors = (
        known.error(link.agent_id, link.role)
        if (known := references.get(link.channel_id))
        else None
        for link in links
    )
    return [str(error) if error else None for error in errors]


async def _hold(actor: Actor, channel_id: str, field: str = "id") -> tuple[Instance, Channel]:
    """Take the lock of the channel's instance, and reload the channel under it."""
    seen = await find(actor, Channel, channel_id, field)
    instance = await lock_instance(seen.instance_id)
    return instance, found(await Channel.get_or_none(id=seen.id), "channel", field)


def _phone(typed: str | None, field: str) -> str | None:
    number = plain_identity(ChannelDriver.SIGNAL, typed or "")
    if number and not re.fullmatch(PHONE_NUMBER, number):
        raise BadInputError(f"Write `{field}` like +15551234567.", field=field)
    return number or None


def _url(typed: str | None, field: str) -> str | None:
    return clean_url(typed, field, may_be_plain=True).rstrip("/") if typed else None
