"""Root fields for channels and their links."""

from typing import Annotated

import strawberry
from strawberry import ID

import models
from models import ChannelDriver
from resolvers.common.arguments import InstanceId, InWorkspace, OnInstance, as_changes, as_new
from schema.channels import (
    Channel,
    ChannelConnection,
    ChannelDriverInfo,
    ChannelLink,
    ChannelTest,
    CreateChannelInput,
    CreateChannelLinkInput,
    UpdateChannelInput,
)
from schema.common.context import Info
from schema.common.describe import arg, resolver
from schema.common.lists import order_of, search_in
from schema.common.orders import ChannelOrder
from schema.common.relay import After, Before, First, Last
from services.access.rows import finder, newest_first
from services.channels.channels import ChannelChanges, NewChannel, NewLink
from services.channels.probes import DriverReport, ProbeResult
from services.storage.paging import Page, PageRequest

ChannelId = Annotated[ID, arg("The channel's id.")]


@strawberry.type
class ChannelQuery:
    @resolver(Channel | None)
    async def channel(self, info: Info, id: ChannelId) -> models.Channel | None:
        """A channel, by its id."""
        return await info.context.load(finder(models.Channel), id)

    @resolver(ChannelConnection)
    async def channels(
        self,
        info: Info,
        workspace_id: InWorkspace = None,
        instance_id: OnInstance = None,
        driver: Annotated[ChannelDriver | None, arg("Only these.")] = None,
        enabled: Annotated[bool | None, arg("Only these.")] = None,
        search: Annotated[str | None, search_in("the name")] = None,
        order_by: ChannelOrder = None,
        first: First = None,
        after: After = None,
        last: Last = None,
        before: Before = None,
    ) -> Page[models.Channel]:
        """The channels of the workspaces that the viewer manages, newest first."""
        return await newest_first(
            info.context.actor,
            models.Channel,
            PageRequest(first, after, last, before, order_of(order_by)),
            search=search,
            workspace_id=workspace_id,
            instance_id=instance_id,
            driver=driver,
            enabled=enabled,
        )

    @resolver(list[ChannelDriverInfo])
    async def channel_drivers(self, info: Info, instance_id: InstanceId) -> list[DriverReport]:
        """The messengers, and which of them a running instance has."""
        return await info.context.services.channels.drivers(info.context.actor, instance_id)


@strawberry.type
class ChannelMutation:
    @resolver(Channel)
    async def create_channel(
        self, info: Info, input: Annotated[CreateChannelInput, arg("The channel.")]
    ) -> models.Channel:
        """Connect an instance to a messenger. It restarts once its running turns have ended."""
        new = as_new(NewChannel, input)
        return await info.context.services.channels.create(info.context.actor, new)

    @resolver(Channel)
    async def update_channel(
        self, info: Info, input: Annotated[UpdateChannelInput, arg("The changes.")]
    ) -> models.Channel:
        """Change, enable or disable a channel."""
        changes = as_changes(ChannelChanges, input, skip="id")
        return await info.context.services.channels.update(info.context.actor, input.id, changes)

    @resolver(ChannelTest)
    async def test_channel(self, info: Info, id: ChannelId) -> ProbeResult:
        """Have the instance call the messenger with a channel's account. No message is sent."""
        return await info.context.services.channels.test(info.context.actor, id)

    @resolver(ID)
    async def delete_channel(self, info: Info, id: ChannelId) -> str:
        """Delete a channel, with its links and its logs. Its sessions stay."""
        return await info.context.services.channels.delete(info.context.actor, id)

    @resolver(ChannelLink)
    async def create_channel_link(
        self, info: Info, input: Annotated[CreateChannelLinkInput, arg("Who, and to whom.")]
    ) -> models.ChannelLink:
        """Let someone speak to an agent through a channel, in direct messages."""
        new = as_new(NewLink, input)
        return await info.context.services.channels.link(info.context.actor, new)

    @resolver(ID)
    async def delete_channel_link(
        self, info: Info, id: Annotated[ID, arg("The link's id.")]
    ) -> str:
        """Stop hearing someone, and answering them. Their sessions stay."""
        return await info.context.services.channels.unlink(info.context.actor, id)
