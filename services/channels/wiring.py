"""Builds the services for channels."""

from dataclasses import dataclass

from services.adapters.infrastructure import Infrastructure
from services.channels.channels import Channels
from services.channels.inbox import Inbox
from services.chat.wiring import ChatServices
from services.fleet.wiring import FleetServices


@dataclass(frozen=True)
class ChannelServices:
    """What this package offers to the layers above it."""

    channels: Channels
    inbox: Inbox


def build_channels(
    infra: Infrastructure, fleet: FleetServices, chat: ChatServices
) -> ChannelServices:
    workspace_events, vault = infra.workspace_events, infra.vault
    return ChannelServices(
        channels=Channels(fleet.records, fleet.links, workspace_events, vault, fleet.isolation),
        inbox=Inbox(
            chat.sessions,
            chat.turns,
            chat.uploads,
            chat.message_log,
            workspace_events,
            infra.wakeups,
            vault,
        ),
    )
