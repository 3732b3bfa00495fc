"""Types for messenger channels, their links and their deliveries."""

from datetime import datetime

import strawberry
from strawberry import ID, UNSET, Parent

import models
from models import ChannelDeliveryStatus, ChannelDriver, ChannelEventStatus
from schema.access.workspaces import User
from schema.agents.agents import Agent
from schema.chat.sessions import Session, SessionConnection
from schema.chat.turns import Turn
from schema.common.context import Info
from schema.common.describe import describe_enum, field, resolver
from schema.common.links import link
from schema.common.relay import After, Before, First, Last, Node, connection_of
from schema.fleet.instances import Instance
from services.access.rows import newest_first
from services.channels.channels import disabled_reasons
from services.channels.probes import ChannelStatus, Health
from services.storage.paging import Page, PageRequest

describe_enum(
    ChannelDriver,
    "A messenger. More may be added.",
    TELEGRAM="A Telegram bot.",
    DISCORD="A Discord bot.",
    SIGNAL="A Signal account, through signal-cli.",
)
describe_enum(
    ChannelStatus,
    "What a channel is doing.",
    DISABLED="It is turned off.",
    OFFLINE="Its instance cannot say.",
    STARTING="It does not take messages yet.",
    CONNECTED="It takes messages.",
    FAILED="It does not. See `error`.",
)
describe_enum(
    ChannelEventStatus,
    "What came of a message.",
    ACCEPTED="It became a turn, or was a command.",
    REJECTED="It did not. See `error`.",
)
describe_enum(
    ChannelDeliveryStatus,
    "How far an answer has come.",
    PENDING="It is yet to be sent, or to be tried again.",
    SENT="The messenger has taken it.",
    FAILED="It was given up.",
)

_TOKEN = "The bot's token, for Telegram and Discord. It is never shown again."
_PHONE = "The account's own number, for Signal."
_SERVER = "A Bot API server for Telegram, or a signal-cli daemon, instead of the usual one."


@strawberry.type(description="A messenger, and whether an instance can use it.")
class ChannelDriverInfo:
    driver: ChannelDriver = field("The messenger.")
    name: str = field("What people call it.")
    is_installed: bool = field("Whether the instance has OpenClaw's plugin for it.")


@strawberry.type(description="How a channel is, by its instance's word.")
class ChannelHealth:
    status: ChannelStatus = field("What it is doing.")
    error: str | None = field("What is wrong.")


@strawberry.type(description="Lets someone on a messenger speak to an agent.")
class ChannelLink(Node):
    row_type = models.ChannelLink

    remote_id: str = field("Who they are there.")
    name: str | None = field("What to call them.")
    role: str = field("The name of the role that the agent works in.")
    created_at: datetime = field("When they were linked.")
    agent = link(Agent, models.Agent, "agent_id", "Whom they speak to.")
    user = link(User, models.User, "user_id", "Whose sessions, quota and apps they use.")
    session = link(Session, models.Session, "session_id", "Their latest conversation.")

    @resolver()
    @staticmethod
    async def disabled_reason(row: Parent[models.ChannelLink], info: Info) -> str | None:
        """Why their messages are rejected. `createChannelLink` can give them another role."""
        return await info.context.batch(disabled_reasons, row)


@strawberry.type(description="A message that came in through a channel.")
class ChannelEvent(Node):
    row_type = models.ChannelEvent

    remote_id: str = field("Who sent it.")
    status: ChannelEventStatus = field("What came of it.")
    error: str | None = field("Why it was rejected.")
    created_at: datetime = field("When it came.")
    turn = link(Turn, models.Turn, "turn_id", "The turn that it became, which has its text.")


@strawberry.type(description="An answer that goes out through a channel.")
class ChannelDelivery(Node):
    row_type = models.ChannelDelivery

    remote_id: str = field("Who it is for.")
    notice: str | None = field("Roost's own words, which follow those of the turn.")
    status: ChannelDeliveryStatus = field("How far it has come.")
    attempts: int = field("How often it was tried.")
    error: str | None = field("Why the last attempt failed.")
    created_at: datetime = field("When it was ready.")
    sent_at: datetime | None = field("When the messenger took it.")
    turn = link(Turn, models.Turn, "turn_id", "The turn whose answer it is.")


ChannelLinkConnection = connection_of(ChannelLink)
ChannelEventConnection = connection_of(ChannelEvent)
ChannelDeliveryConnection = connection_of(ChannelDelivery)


@strawberry.type(description="A messenger account through which people speak to agents.")
class Channel(Node):
    row_type = models.Channel

    name: str = field("What it is called.")
    driver: ChannelDriver = field("The messenger.")
    enabled: bool = field("Whether it is to take messages.")
    masked_token: str | None = field("The end of its bot's token.")
    phone_number: str | None = field(_PHONE)
    server_url: str | None = field(_SERVER)
    created_at: datetime = field("When it was created.")
    updated_at: datetime = field("When it was last changed.")
    instance = link(Instance, models.Instance, "instance_id", "Where it runs.")

    @resolver(ChannelHealth)
    @staticmethod
    async def health(channel: Parent[models.Channel], info: Info) -> Health:
        """How it is. This asks its instance."""
        return await info.context.services.channels.health(info.context.actor, channel)

    @resolver(ChannelLinkConnection)
    @staticmethod
    async def links(
        channel: Parent[models.Channel],
        info: Info,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.ChannelLink]:
        """Who may speak through it, newest first. Nobody else is heard."""
        actor, page = info.context.actor, PageRequest(first, after, last, before)
        return await newest_first(actor, models.ChannelLink, page, channel_id=channel.id)

    @resolver(SessionConnection)
    @staticmethod
    async def sessions(
        channel: Parent[models.Channel],
        info: Info,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Session]:
        """Its conversations, the most recently active first."""
        actor, page = info.context.actor, PageRequest(first, after, last, before)
        return await info.context.services.channels.sessions(actor, channel, page)

    @resolver(ChannelEventConnection)
    @staticmethod
    async def events(
        channel: Parent[models.Channel],
        info: Info,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.ChannelEvent]:
        """What came in, newest first."""
        actor, page = info.context.actor, PageRequest(first, after, last, before)
        return await newest_first(actor, models.ChannelEvent, page, channel_id=channel.id)

    @resolver(ChannelDeliveryConnection)
    @staticmethod
    async def deliveries(
        channel: Parent[models.Channel],
        info: Info,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.ChannelDelivery]:
        """What went out, newest first."""
        actor, page = info.context.actor, PageRequest(first, after, last, before)
        return await newest_first(actor, models.ChannelDelivery, page, channel_id=channel.id)


ChannelConnection = connection_of(Channel)


@strawberry.type(description="What came of calling a messenger with a channel's account.")
class ChannelTest:
    channel: models.Channel = field("The channel.", Channel)
    success: bool = field("Whether the messenger accepted it.")
    error: str | None = field("Why not.")
    bot_name: str | None = field("What the messenger calls the account.")


@strawberry.input(description="A new channel.")
class CreateChannelInput:
    instance_id: ID = field("The id or name of an instance that is running.")
    name: str = field("What to call it.")
    driver: ChannelDriver = field("The messenger.")
    token: str | None = field(_TOKEN, default=None)
    phone_number: str | None = field(_PHONE, default=None)
    server_url: str | None = field(_SERVER, default=None)
    enabled: bool = field("Whether it is to take messages.", default=True)


@strawberry.input(description="Changes to a channel. An omitted field is left alone.")
class UpdateChannelInput:
    id: ID = field("The channel.")
    name: str | None = field("What to call it.", default=UNSET)
    token: str | None = field(_TOKEN, default=UNSET)
    phone_number: str | None = field(_PHONE, default=UNSET)
    server_url: str | None = field(_SERVER, default=UNSET)
    enabled: bool | None = field("Whether it is to take messages.", default=UNSET)


@strawberry.input(description="Someone to be heard. It replaces an earlier link for them.")
class CreateChannelLinkInput:
    channel_id: ID = field("The channel.")
    remote_id: str = field("Their numeric id on Telegram or Discord, or their number on Signal.")
    name: str | None = field("What to call them.", default=None)
    agent_id: ID | None = field("An agent's id or name. By default, `main`.", default=None)
    role: str | None = field("The name of the role for it to work in.", default=None)
    user_id: ID | None = field(
        "They speak as this user, with their quota and apps. By default, the viewer.", default=None
    )
