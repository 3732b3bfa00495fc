"""Queries an instance's gateway for its channel drivers and its channels' health."""

from dataclasses import dataclass
from enum import StrEnum

from models import Channel, ChannelDriver
from services.access.actor import Actor
from services.agents.asking import ask
from services.common.errors import UnavailableError
from services.common.loose_json import Json
from services.common.text import shorten
from services.fleet.config.channels import DRIVERS
from services.fleet.links import Links

PROBE_MS = 10_000


class ChannelStatus(StrEnum):
    DISABLED = "disabled"
    OFFLINE = "offline"
    STARTING = "starting"
    CONNECTED = "connected"
    FAILED = "failed"


@dataclass(frozen=True)
class DriverReport:
    """Whether a driver's plugin is installed on an instance."""

    driver: ChannelDriver
    name: str
    is_installed: bool


@dataclass(frozen=True)
class Health:
    """A channel's connection status, with the cause if it is offline or has failed."""

    status: ChannelStatus
    error: str | None = None


@dataclass(frozen=True)
class ProbeResult:
    """The outcome of having the gateway test a channel's connection."""

    channel: Channel
    success: bool
    error: str | None
    bot_name: str | None = None


async def drivers_on(links: Links, actor: Actor, instance_id: str) -> list[DriverReport]:
    plugins = (await ask(links, actor, instance_id, "plugins.list"))["plugins"]
    installed = {plugin["id"].text() for plugin in plugins if plugin["installed"]}
    return [DriverReport(kind, driver.name, kind in installed) for kind, driver in DRIVERS.items()]


async def health_of(links: Links, actor: Actor, channel: Channel) -> Health:
    if not channel.enabled:
        return Health(ChannelStatus.DISABLED)
    try:
        account = await _account(links, actor, channel, probe=False)
    except UnavailableError as error:
        return Health(ChannelStatus.OFFLINE, str(error))
    if account["running"] and account["connected"].value is not False:
        return Health(ChannelStatus.CONNECTED)
    cause = _text(account["lastError"])
    return Health(ChannelStatus.FAILED if cause else ChannelStatus.STARTING, cause)


async def probe_channel(links: Links, actor: Actor, channel: Channel) -> ProbeResult:
    if not channel.enabled:
        return ProbeResult(channel, False, "The channel is disabled.")
    try:
        account = await _account(links, actor, channel, probe=True)
    except UnavailableError as error:
        return ProbeResult(channel, False, str(error))
    if (probe := account["probe"])["ok"]:
        return ProbeResult(channel, True, None, _text(probe["bot"]["username"]))
    cause = _text(probe["error"]) or _text(account["lastError"])
    return ProbeResult(channel, False, cause or "The instance has not started the channel yet.")


async def _account(links: Links, actor: Actor, channel: Channel, *, probe: bool) -> Json:
    wanted = {"channel": channel.driver, "probe": probe, "timeoutMs": PROBE_MS}
    report = await ask(links, actor, channel.instance_id, "channels.status", **wanted)
    accounts = report["channelAccounts"][channel.driver]
    return next((each for each in accounts if each["accountId"].value == channel.id), Json())


def _text(value: Json) -> str | None:
    return shorten(value.text(), 1000) or None
