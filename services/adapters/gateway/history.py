"""Looking up a run in the gateway's own history."""

from collections.abc import AsyncGenerator
from contextlib import aclosing
from dataclasses import dataclass, field, replace

from services.adapters.gateway.client import Gateway
from services.adapters.gateway.failures import read_failure
from services.adapters.gateway.runs import Run
from services.adapters.gateway.updates import (
    SILENCE,
    Called,
    Ending,
    Result,
    Returned,
    Usage,
    called,
    is_chosen_silence,
    returned,
    text_of,
)
from services.common.loose_json import Json

PAGE_ROWS = 40
SHORT_PAGE_ROWS = 6  # enough for the most recent rows
MAX_PAGES = 250
PAGES_SEARCHED = 3  # give up after this many pages without a row of the run
ROW_LENGTH = 500_000  # the most that the gateway allows


@dataclass
class StoredStep:
    """One passage of text, and the tools that the model asked for after it."""

    reasoning: str = ""
    text: str = ""
    calls: list[Called] = field(default_factory=list)
    results: list[Returned] = field(default_factory=list)
    is_truncated: bool = False  # the history has only a placeholder for its text


@dataclass
class StoredRun:
    """A run's state, steps and usage, as the gateway's history has them."""

    is_known: bool = False
    is_active: bool = False
    text_in_flight: str = ""
    steps: list[StoredStep] = field(default_factory=list)
    usage: Usage = field(default_factory=Usage)
    ending: Ending | None = None
    failed_provider: str = ""  # the provider whose error ended the run


async def look_up_run(gateway: Gateway, run: Run) -> StoredRun:
    # Get the status first, so that the history read next is complete if the run has ended.
    wait_reply = await gateway.call("agent.wait", runId=run.id, timeoutMs=0)
    latest, rows, has_prompt = await _read_history(gateway, run)
    stored = _read_rows(rows)
    stored.usage = replace(
        stored.usage, context_window=latest["sessionInfo"]["contextTokens"].count()
    )
    is_pending = any(item["runId"].value == run.id for item in latest["pendingInputs"]["items"])
    stored.is_active = bool(latest["sessionInfo"]["hasActiveRun"])
    if latest["inFlightRun"]["runId"].value == run.id:
        stored.text_in_flight = latest["inFlightRun"]["text"].growing_text()
    stored.ending = _ending_in(wait_reply, stored.ending) or (
        None if stored.is_active else stored.ending
    )
    stored.is_known = has_prompt or is_pending or bool(rows or stored.ending)
    return stored


async def passages_before(gateway: Gateway, run: Run, call_id: str) -> list[str] | None:
    """The model's text between its previous tool calls and this one, or None if not yet stored."""
    rows: list[Json] = []
    async with aclosing(_pages(gateway, run.session_key, SHORT_PAGE_ROWS)) as pages:
        async for page in pages:
            rows[:0] = _older_rows(page, run, rows)
            if _is_past_start(page, run, rows) or len(rows) >= PAGE_ROWS:
                break
            if (passages := _passages_before(rows, call_id, has_start=False)) is not None:
                return passages
    return _passages_before(rows, call_id, has_start=True)


async def recent_runs(gateway: Gateway, session_key: str) -> list[Run]:
    """List the runs in the latest rows of a session's history, oldest first."""
    page = await gateway.call("chat.history", sessionKey=session_key, limit=5 * PAGE_ROWS)
    ids = (row["__openclaw"]["runId"].text() for row in page["messages"])
    return [Run(session_key, id_) for id_ in dict.fromkeys(ids) if id_]


def _passages_before(rows: list[Json], call_id: str, *, has_start: bool) -> list[str] | None:
    passages: list[str] = []
    found = None
    for step in _read_rows(rows).steps:
        passages += [step.text] if step.text else []
        if has_start and any(call.call_id == call_id for call in step.calls):
            found = passages  # keep the last match, since some providers reuse call ids
        if step.calls:
            passages, has_start = [], True
    return found


def _ending_in(wait_reply: Json, in_history: Ending | None) -> Ending | None:
    if wait_reply["status"].value == "ok":
        return Ending.answered(wait_reply)
    if wait_reply["status"].value != "error":
        return None
    error = wait_reply["error"].text()
    if error == "aborted" or wait_reply["stopReason"].value in ("aborted", "rpc"):
        return Ending(Result.ABORTED)
    if in_history and in_history.failure and error in ("", "failed"):
        return in_history
    if is_chosen_silence(wait_reply):
        return SILENCE
    return Ending.failed(read_failure(error))


async def _read_history(gateway: Gateway, run: Run) -> tuple[Json, list[Json], bool]:
    """Page back to the run's prompt.

    Returns the newest page, the run's rows, and whether the prompt was found.
    """
    latest: Json | None = None
    rows: list[Json] = []
    count = 0
    async with aclosing(_pages(gateway, run.session_key, PAGE_ROWS)) as pages:
        async for page in pages:
            latest, count = latest or page, count + 1
            rows[:0] = _older_rows(page, run, rows)
            if _has_prompt(page, run):
                return latest, rows, True
            if _is_past_start(page, run, rows) or (not rows and count >= PAGES_SEARCHED):
                break
    return latest or Json(), rows, False


async def _pages(gateway: Gateway, session_key: str, rows: int) -> AsyncGenerator[Json]:
    """A session's history, newest first."""
    paging: dict[str, int] = {"limit": rows, "maxChars": ROW_LENGTH}
    for _ in range(MAX_PAGES):
        page = await gateway.call("chat.history", sessionKey=session_key, **paging)
        yield page
        if not page["nextOffset"].count():
            return
        paging["offset"] = page["nextOffset"].count()


def _older_rows(page: Json, run: Run, newer: list[Json]) -> list[Json]:
    """The run's rows in a page that precede `newer`. Pages overlap if rows are added meanwhile."""
    oldest = newer[0]["__openclaw"]["seq"].number() if newer else 0
    return [
        row
        for row in page["messages"]
        if row["__openclaw"]["runId"].value == run.id
        and not 0 < oldest <= row["__openclaw"]["seq"].number()
    ]


def _has_prompt(page: Json, run: Run) -> bool:
    keys = (row["__openclaw"]["idempotencyKey"].value for row in page["messages"])
    return f"{run.id}:user" in keys


def _is_past_start(page: Json, run: Run, rows: list[Json]) -> bool:
    """Whether paging has reached the run's start.

    That is its prompt or, for a run that the agent began by itself, a row of another run.
    """
    first = next(iter(page["messages"]), Json())
    is_anothers = first["__openclaw"]["runId"].value not in (run.id, None)
    return _has_prompt(page, run) or bool(rows and is_anothers)


def _read_rows(rows: list[Json]) -> StoredRun:
    stored = StoredRun()
    for row in rows:
        if row["role"].value == "toolResult" and stored.steps:
            stored.steps[-1].results.append(returned(row, row))
        elif row["role"].value == "assistant":
            stored.usage = stored.usage.plus(row)
            _read_answer(stored, row)
    return stored


def _read_answer(stored: StoredRun, row: Json) -> None:
    text, is_truncated = text_of(row["content"]), bool(row["__openclaw"]["truncated"])
    if row["openclawAbort"]:
        stored.ending, stored.text_in_flight = Ending(Result.ABORTED), text
        return
    if row["stopReason"].value == "error":
        # The text is either the gateway's error notice or the model's partial answer.
        is_notice = text.startswith(("\u26a0", "Context overflow", "LLM request"))
        message = text if is_notice else "The provider ended the answer with an error."
        stored.ending = Ending.failed(read_failure(message, is_from_provider=True))
        stored.failed_provider = row["provider"].text()
        return
    # Text before a tool call can have a row of its own.
    step = stored.steps[-1] if stored.steps else None
    if step is None or step.calls or stored.ending or (text and (step.text or step.is_truncated)):
        stored.steps.append(step := StoredStep())
    if text:
        step.text, step.is_truncated = "" if is_truncated else text, is_truncated
    for block in row["content"]:
        if block["type"].value == "thinking":
            step.reasoning += block["thinking"].text()
        elif block["type"].value == "toolCall":
            step.calls.append(called(block["id"], block["name"], block["arguments"]))
    is_final = row["stopReason"].value in ("stop", "length") and not step.calls
    stored.ending = Ending.answered(row) if is_final else None
    stored.failed_provider = ""
