"""How attached files reach an agent."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from models import Agent, Turn
from services.ssh.connection import SshConnection


@dataclass(frozen=True)
class Delivery:
    text: str = ""  # added to the prompt
    images: list[dict[str, str]] = field(default_factory=list)  # as the `agent` method takes them


async def attach(turn: Turn, file_ids: Sequence[str]) -> None:
    """Within the transaction that stores the turn."""


async def deliver(turn: Turn, agent: Agent, ssh: SshConnection) -> Delivery:
    return Delivery()
