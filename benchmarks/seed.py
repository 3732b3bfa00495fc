"""Fills a database with what would take long through the API: URL WHAT COUNT [ID]"""

import asyncio
import itertools
import json
import random
import sys

from models import (
    Membership,
    Message,
    MessageRole,
    MessageTerms,
    TokenKind,
    User,
    Workspace,
    WorkspaceRole,
)
from services.access.tokens import issue_token
from services.chat.search import index_entry
from services.common.concurrency import Supervisor
from services.events.kinds import TextDelta
from services.events.log import EventLog
from services.events.wakeups import Wakeups
from services.storage.database import open_database, parse_database_url, transactional

BATCH = 1000
VOCABULARY = [f"word{rank}" for rank in range(1, 20_001)]
ZIPF = list(itertools.accumulate(1 / rank for rank in range(1, 20_001)))
RARE_WORD, RARE_MESSAGES = "needle", 20


@transactional
async def users(count: int) -> list[str]:
    """Owners of the one workspace. Returns their tokens."""
    workspace, tokens = await Workspace.get(), []
    for number in range(count):
        user = await User.create(username=f"user{number}")
        await Membership.create(workspace=workspace, user=user, role=WorkspaceRole.OWNER)
        tokens.append((await issue_token(user, TokenKind.API)).secret)
    return tokens


async def events(count: int, session_id: str) -> None:
    log = EventLog(Wakeups("memory://"), Supervisor())
    for first in range(0, count, BATCH):
        deltas = (TextDelta(text=f"{number} ") for number in range(first, first + BATCH))
        await log.append(session_id, "turn", *deltas)


async def messages(count: int, session_id: str) -> None:
    """Of 30 words each, which are as unevenly common as those of a language."""
    chance = random.Random(0)

    @transactional
    async def add(positions: range) -> None:
        batch = []
        for position in positions:
            words = chance.choices(VOCABULARY, cum_weights=ZIPF, k=30)
            words += [RARE_WORD] * (position % (count // RARE_MESSAGES) == 0)
            message = Message(
                session_id=session_id,
                position=position,
                role=MessageRole.ASSISTANT,
                text=" ".join(words),
            )
            batch.append(message)
        await Message.bulk_create(batch)
        await MessageTerms.bulk_create(map(index_entry, batch))

    for first in range(0, count, BATCH):
        await add(range(first, first + BATCH))


async def main(url: str, what: str, count: str, *ids: str) -> None:
    async with open_database(parse_database_url(url), migrating=False):
        print(json.dumps(await globals()[what](int(count), *ids)))


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
