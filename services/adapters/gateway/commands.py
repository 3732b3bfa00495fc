"""Reading the shell commands that await approval in a gateway."""

import json
import unicodedata
from dataclasses import dataclass
from datetime import UTC, datetime

from services.adapters.gateway.client import Gateway
from services.common.loose_json import Json

MAX_PENDING = 100
MAX_COMMAND_LENGTH = 64 << 10
LATEST_TIME_MS = 2**45


@dataclass(frozen=True)
class CommandRequest:
    """A shell command that an agent wants approved."""

    id: str
    run_id: str
    session_key: str
    command: str | None  # None if it is too long to review
    expires_at: datetime | None


async def pending_commands(gateway: Gateway) -> list[CommandRequest]:
    return [_read(item) for item in list(await gateway.call("exec.approval.list"))[:MAX_PENDING]]


def _read(item: Json) -> CommandRequest:
    request, expires = item["request"], min(item["expiresAtMs"].number(), LATEST_TIME_MS)
    command = request["command"].text()
    if variables := request["envKeys"].plain():
        command += f"\n\n(with the variables {json.dumps(variables)} set by the agent)"
    return CommandRequest(
        id=item["id"].text()[:255],
        run_id=request["runId"].text()[:255],
        session_key=request["sessionKey"].text()[:255],
        command="".join(map(_visible, command)) if len(command) <= MAX_COMMAND_LENGTH else None,
        expires_at=datetime.fromtimestamp(expires / 1000, UTC) if expires else None,
    )


def _visible(character: str) -> str:
    """Escape control and format characters, which could disguise a command."""
    is_hidden = unicodedata.category(character) in ("Cc", "Cf") and character not in "\n\t"
    return f"\\u{{{ord(character):X}}}" if is_hidden else character
