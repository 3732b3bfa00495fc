"""Starting, stopping and looking up runs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from services.gateway.client import Gateway
from services.gateway.updates import (
    Called,
    Ending,
    Result,
    Returned,
    Usage,
    called,
    returned,
    text_of,
)
from services.loose_json import Json

HISTORY_PAGE_ROWS = 40
HISTORY_PAGES = 250
PAGES_SEARCHED = 3  # for a first row of the run
MODES_REMEMBERED = 1000
HISTORY_ROW_LENGTH = 500_000  # the most that the gateway allows

# The `agent` method would take these as an order to forget the conversation.
_RESET_COMMAND = re.compile(r"[\s\ufeff]*/(new|reset)\b", re.IGNORECASE)
# The gateway can trip over its own locks. If that was while it closed an agent's database, it
# repeats the error for as long as it runs.
_JAM = re.compile(
    "another OpenClaw process owns|database is locked|admission is closed|Agent .*cleanup failed"
)
_SESSION_TAKEN = "SESSION_WORK_START_CHANGED"  # by a run that it has resumed
_WORD_JOINER = "\u2060"


@dataclass(frozen=True)
class RunRequest:
    prompt: str
    system_prompt: str = ""
    model: str | None = None
    images: Sequence[dict[str, str]] = ()
    permission_mode: str | None = None


@dataclass(frozen=True)
class Run:
    session_key: str
    id: str

    @property
    def is_report(self) -> bool:
        """Whether it tells a parent of a sub-agent's result."""
        return self.id.startswith("announce:")

    def start_params(self, request: RunRequest) -> dict[str, object]:
        """For `agent`, which unlike `chat.send` always answers under the id that it was given."""
        prompt = request.prompt
        params = {
            "sessionKey": self.session_key,
            "idempotencyKey": self.id,
            "message": _WORD_JOINER + prompt if _RESET_COMMAND.match(prompt) else prompt,
            "extraSystemPrompt": request.system_prompt,
            "model": request.model,
            "attachments": list(request.images),
        }
        return {name: value for name, value in params.items() if value}


@dataclass
class StoredStep:
    """One call of the model, and the tools that it asked for."""

    reasoning: str = ""
    text: str = ""
    calls: list[Called] = field(default_factory=list)
    results: list[Returned] = field(default_factory=list)


@dataclass
class StoredRun:
    """A run as the gateway's own history has it."""

    is_known: bool = False
    is_active: bool = False
    text_in_flight: str = ""
    steps: list[StoredStep] = field(default_factory=list)
    usage: Usage = field(default_factory=Usage)
    ending: Ending | None = None
    failed_provider: str = ""  # whose error ended it


def session_key(gateway_agent_id: str, session_id: str) -> str:
    return f"agent:{gateway_agent_id}:{session_id}"


def is_jam(error: str | None) -> bool:
    return bool(_JAM.search(error or ""))


def is_false_start(error: str | None) -> bool:
    return is_jam(error) or _SESSION_TAKEN in (error or "")


def read_reply(reply: Json) -> tuple[Ending | None, Usage | None]:
    """Read a reply to `agent`. The first only accepts the run, and the second reports its end."""
    payload = reply["payload"]
    if not reply["ok"]:
        return Ending.failure(reply["error"]["message"].text()), None
    match payload["status"].value:
        case "ok":
            return Ending(Result.ANSWERED), Usage().plus(payload["result"]["meta"]["agentMeta"])
        case "timeout":
            return Ending(Result.ABORTED), None
    return None, None


async def set_permission_mode(gateway: Gateway, key: str, mode: str | None) -> None:
    if gateway.permission_modes.pop(key, "unknown") != mode:
        await gateway.call("sessions.patch", key=key, permissionMode=mode)
    if len(gateway.permission_modes) >= MODES_REMEMBERED:
        gateway.permission_modes.clear()
    gateway.permission_modes[key] = mode


async def abort_run(gateway: Gateway, run: Run) -> None:
    await gateway.call("chat.abort", sessionKey=run.session_key, runId=run.id)


async def abort_session(gateway: Gateway, key: str) -> None:
    """Stop whatever runs in a session, such as an old run that the gateway resumed by itself."""
    await gateway.call("sessions.abort", key=key, clearQueued=True)


async def look_up_run(gateway: Gateway, run: Run) -> StoredRun:
    # Asked first, so that the history that follows is whole if the run has ended.
    verdict = await gateway.call("agent.wait", runId=run.id, timeoutMs=0)
    latest, rows, has_prompt = await _read_history(gateway, run)
    stored = _read_rows(rows)
    stored.usage = replace(
        stored.usage, context_window=latest["sessionInfo"]["contextTokens"].count()
    )
    stored.is_active = bool(latest["sessionInfo"]["hasActiveRun"])
    if latest["inFlightRun"]["runId"].value == run.id:
        stored.text_in_flight = latest["inFlightRun"]["text"].growing_text()
    if stored.is_active:
        stored.ending = None
    if verdict["status"].value == "ok":
        stored.ending = Ending(Result.ANSWERED)
    elif verdict["status"].value == "error":
        error = verdict["error"].text()
        stored.ending = Ending(Result.ABORTED) if error == "aborted" else Ending.failure(error)
    is_pending = any(item["runId"].value == run.id for item in latest["pendingInputs"]["items"])
    stored.is_known = has_prompt or is_pending or bool(rows or stored.ending)
    return stored


async def _read_history(gateway: Gateway, run: Run) -> tuple[Json, list[Json], bool]:
    """Page back to the run's prompt. Returns the newest page, the run's rows, and if it was met."""
    latest: Json | None = None
    rows: list[Json] = []
    paging: dict[str, int] = {"limit": HISTORY_PAGE_ROWS, "maxChars": HISTORY_ROW_LENGTH}
    for count in range(1, HISTORY_PAGES + 1):
        page = await gateway.call("chat.history", sessionKey=run.session_key, **paging)
        latest = latest or page
        # Rows written meanwhile shift the pages, so that they can overlap.
        oldest = rows[0]["__openclaw"]["seq"].number() if rows else 0
        rows[:0] = [
            row
            for row in page["messages"]
            if row["__openclaw"]["runId"].value == run.id
            and not 0 < oldest <= row["__openclaw"]["seq"].number()
        ]
        keys = (row["__openclaw"]["idempotencyKey"].value for row in page["messages"])
        if f"{run.id}:user" in keys:
            return latest, rows, True
        # A run that the agent began by itself has no prompt to find.
        first = next(iter(page["messages"]), Json())
        is_past_it = (
            first["__openclaw"]["runId"].value not in (run.id, None)
            if rows
            else count >= PAGES_SEARCHED
        )
        if is_past_it or not page["nextOffset"].count():
            break
        paging["offset"] = page["nextOffset"].count()
    return latest or Json(), rows, False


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
    text = text_of(row["content"])
    if row["openclawAbort"]:
        stored.ending, stored.text_in_flight = Ending(Result.ABORTED), text
        return
    if row["stopReason"].value == "error":
        stored.ending, stored.failed_provider = Ending.failure(text), row["provider"].text()
        return
    if not stored.steps or stored.steps[-1].calls or stored.ending:
        stored.steps.append(StoredStep())
    step = stored.steps[-1]
    if not row["__openclaw"]["truncated"]:  # a placeholder stands for a row that is too large
        step.text = "\n\n".join(filter(None, (step.text, text)))
    for block in row["content"]:
        if block["type"].value == "thinking":
            step.reasoning += block["thinking"].text()
        elif block["type"].value == "toolCall":
            step.calls.append(called(block["id"], block["name"], block["arguments"]))
    is_final = row["stopReason"].value in ("stop", "length") and not step.calls
    stored.ending = Ending(Result.ANSWERED) if is_final else None
