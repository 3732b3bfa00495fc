"""A long conversation, beside one that is a tenth as long, each in a database of its own."""

from collections.abc import AsyncIterator
from functools import partial

from benchmarks.costs import Request, costs_in_ms, timed
from benchmarks.results import Result, figure
from benchmarks.rig import Rig, new_rig
from benchmarks.seed import RARE_WORD, VOCABULARY

MESSAGE = "nodes { id role createdAt content { ... on TextContent { text } } }"
LAST_PAGE = f"query($id: ID!) {{ session(id: $id) {{ messages(last: 20) {{ {MESSAGE} }} }} }}"
SEARCH = f"query($words: String!) {{ searchMessages(query: $words, first: 20) {{ {MESSAGE} }} }}"


async def _requests(rig: Rig, messages: int) -> dict[str, Request]:
    (token,) = await rig.seed("users", 1)
    session_id = await rig.session(*await rig.instances(1))
    await rig.seed("messages", messages, session_id)
    ask = rig.client(rig.roost, token)
    requests: dict[str, Request] = {
        "last page": partial(ask, LAST_PAGE, id=session_id),
        "rare word": partial(ask, SEARCH, words=RARE_WORD),
        "common word": partial(ask, SEARCH, words=VOCABULARY[0]),
        "both": partial(ask, SEARCH, words=f"{RARE_WORD} {VOCABULARY[0]}"),
    }
    if len((await ask(SEARCH, words=RARE_WORD))["nodes"]) != 20:
        raise RuntimeError("The search has not found all.")
    return requests


async def history() -> AsyncIterator[Result]:
    for database in ("SQLite", "PostgreSQL"):
        async with new_rig(database) as small, new_rig(database) as large:
            short, long = await _requests(small, 10_000), await _requests(large, 100_000)
            costs = {
                name: await costs_in_ms(timed(long[name]), timed(short[name])) for name in long
            }
        beside = "; ".join(
            f"{name} {figure(slow)} against {figure(quick)} ms"
            for name, (slow, quick) in costs.items()
        )
        worst = max(slow / quick for slow, quick in costs.values())
        what = f"100,000 messages on {database}: the worst of a page and three searches, to 10,000"
        yield Result(what, worst, "times", 2, beside)
