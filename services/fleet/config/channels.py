"""Describes each messenger, and renders channels into OpenClaw's config."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from models import Channel, ChannelDriver, ChannelLink
from services.adapters.openclaw.config import GATEWAY_TOKEN_VARIABLE, Config, tools_url
from services.adapters.openclaw.plugins import RELAY_PLUGIN, RELAY_PLUGIN_IN_IMAGE
from services.common.loose_json import Json
from services.common.text import trim


@dataclass(frozen=True)
class Driver:
    """A messenger's name, the formats of its ids and tokens, and the size of its messages."""

    name: str
    identity: str  # the pattern of a remote id
    identity_example: str
    token: str | None  # the pattern of its bot's token
    recipient: str = "{}"
    max_length: int = 4000  # of one message, after which OpenClaw splits it
    max_lines: int = 4000


PHONE_NUMBER = r"\+[1-9][0-9]{5,14}"
DRIVERS: Mapping[ChannelDriver, Driver] = {
    ChannelDriver.TELEGRAM: Driver(
        "Telegram",
        "[0-9]{1,20}",
        "the user's number, not the @name",
        "[0-9]+:[A-Za-z0-9_-]{10,200}",
    ),
    ChannelDriver.DISCORD: Driver(
        "Discord",
        "[0-9]{1,20}",
        "the user's number, not the name",
        "[A-Za-z0-9._-]{20,200}",
        "user:{}",
        max_length=2000,
        max_lines=17,
    ),
    ChannelDriver.SIGNAL: Driver(
        "Signal",
        f"{PHONE_NUMBER}|uuid:[0-9a-f-]{{36}}",
        "a phone number like +15551234567, or uuid:<id>",
        None,
    ),
}


def plain_identity(driver: ChannelDriver, typed: str) -> str:
    identity = trim(typed).lower().removeprefix(f"{driver}:").removeprefix("user:").strip()
    if re.fullmatch("[0-9a-f]{8}-[0-9a-f-]{27}", identity):
        return f"uuid:{identity}"
    return identity if identity.startswith("uuid:") else re.sub(r"(?<=.)[\s()./-]", "", identity)


def token_variable(channel: Channel) -> str:
    return f"ROOST_{channel.id.upper()}"


async def config_for_channels(
    channels: Sequence[Channel], user_config: Config, *, shares_host: bool
) -> Config:
    """Build the channels' overlay for the user's config.

    Each account is named by its channel's id.
    """
    if not (channels := [channel for channel in channels if channel.enabled]):
        return {}
    links = await ChannelLink.filter(channel_id__in=[channel.id for channel in channels])
    sections: Config = {}
    for channel in channels:
        senders = sorted(link.remote_id for link in links if link.channel_id == channel.id)
        own = Json(user_config)["channels"][channel.driver.value]
        section = sections.setdefault(
            channel.driver.value, {"enabled": True, "accounts": _kept_off(own)}
        )
        section["accounts"][channel.id] = _account(channel, senders)
    relay = {"url": tools_url(shares_host), "secret": f"${{{GATEWAY_TOKEN_VARIABLE}}}"}
    entries: Config = {name: {"enabled": True} for name in sections}
    entries["roost-relay"] = {"enabled": True, "config": relay}
    paths = [path.value for path in Json(user_config)["plugins"]["load"]["paths"]]
    paths.append(RELAY_PLUGIN if shares_host else RELAY_PLUGIN_IN_IMAGE)
    return {
        "channels": sections,
        # Turn off OpenClaw's chat commands, which would let a sender control the gateway.
        "commands": {"native": False, "nativeSkills": False, "text": False},
        "plugins": {"enabled": True, "load": {"paths": paths}, "entries": entries},
    }


def _kept_off(section: Json) -> Config:
    """Keep the accounts off that a config has turned off as a whole, as an import does."""
    if section["enabled"].value is not False:
        return {}
    return {name: {"enabled": False} for name in ("default", *section["accounts"].names())}


def _account(channel: Channel, senders: list[str]) -> Config:
    # Roost checks the sender too. This keeps strangers from the model if the relay is not loaded.
    account: Config = {
        "enabled": True,
        "dmPolicy": "allowlist" if senders else "disabled",
        "allowFrom": senders,
        "groupPolicy": "disabled",
        "configWrites": False,
    }
    token, url = f"${{{token_variable(channel)}}}", channel.server_url
    match channel.driver:
        case ChannelDriver.TELEGRAM:
            return account | {"botToken": token} | ({"apiRoot": url} if url else {})
        case ChannelDriver.DISCORD:
            return account | {"token": token}
        case ChannelDriver.SIGNAL:
            transport = (
                {"kind": "external-native", "url": url} if url else {"kind": "managed-native"}
            )
            return account | {"account": channel.phone_number, "transport": transport}
