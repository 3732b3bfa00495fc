"""Starting and stopping runs."""

import re
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from services.adapters.gateway.client import Gateway, GatewayError
from services.adapters.gateway.failures import read_failure
from services.adapters.gateway.socket import GatewayLostError
from services.adapters.gateway.updates import Ending, Result, Usage
from services.adapters.openclaw.config import MCP_IDLE_SECONDS
from services.common.loose_json import Json

WAITING_STREAM = "roost-companion.waiting"  # reports a run that waits for `brief_run`
MODES_REMEMBERED = 1000
# A gateway keeps MCP connections for 256 sessions, and then runs a turn without Roost's tools.
MAX_MCP_SESSIONS = 100
TASKS_SEARCHED = 500
PREFLIGHT_SECONDS = 5

# Prompts that the `agent` method would treat as a command to reset the conversation.
_RESET_COMMAND = re.compile(r"[\s\ufeff]*/(new|reset)\b", re.IGNORECASE)
# Errors from contention on the gateway's own locks. If one occurs while it closes an agent's
# database, it repeats until the gateway restarts.
_LOCK_FAILURE = re.compile(
    "another OpenClaw process owns|database is locked|admission is closed|Agent .*cleanup failed"
)
_SESSION_TAKEN = "SESSION_WORK_START_CHANGED"  # the session is busy with a resumed run
_WORD_JOINER = "\u2060"


@dataclass(frozen=True)
class RunRequest:
    """The prompt and options for one run of an agent."""

    prompt: str
    system_prompt: str = ""
    model: str | None = None
    images: Sequence[dict[str, str]] = ()
    permission_mode: str | None = None
    is_one_off: bool = False  # its session is unlikely to have another run


@dataclass(frozen=True)
class Run:
    """Identifies a run in the gateway."""

    session_key: str
    id: str

    @property
    def is_report(self) -> bool:
        """Whether this run reports a sub-agent's result to its parent."""
        return self.id.startswith("announce:")


def session_key(gateway_agent_id: str, session_id: str) -> str:
    return f"agent:{gateway_agent_id}:{session_id}"


def is_lock_failure(error: str | None) -> bool:
    return bool(_LOCK_FAILURE.search(error or ""))


def is_image_refusal(error: str | None) -> bool:
    return "active model does not accept image inputs" in (error or "")


def is_start_failure(error: str | None) -> bool:
    return is_lock_failure(error) or _SESSION_TAKEN in (error or "")


async def prepare_run(gateway: Gateway, run: Run, request: RunRequest) -> dict[str, object]:
    """Set the session up, and return the parameters for the method `agent`.

    Unlike `chat.send`, that method always answers under the run id that it was given.
    """
    await _set_up_session(gateway, run.session_key, request)
    is_briefed = await brief_run(
        gateway, run, request.system_prompt, allow_fallbacks=request.model is not None
    )
    prompt = request.prompt
    params = {
        "sessionKey": run.session_key,
        "idempotencyKey": run.id,
        "message": _WORD_JOINER + prompt if _RESET_COMMAND.match(prompt) else prompt,
        "extraSystemPrompt": None if is_briefed else request.system_prompt,
        "attachments": list(request.images),
        "cleanupBundleMcpOnRunEnd": request.is_one_off or not _may_keep_mcp(gateway, run),
    }
    return {name: value for name, value in params.items() if value}


async def brief_run(
    gateway: Gateway,
    run: Run,
    instructions: str = "",
    note: str = "",
    *,
    allow_fallbacks: bool = False,
) -> bool:
    """Have the companion plugin add text to a run's system prompt and prompt.

    Returns False if the gateway has not loaded the plugin.
    """
    try:
        await gateway.call(
            "roost.brief",
            sessionKey=run.session_key,
            runId=run.id,
            instructions=instructions,
            note=note,
            allowFallbacks=allow_fallbacks,
        )
    except GatewayError as error:
        if error.retryable:
            raise
        return False
    return True


async def sign_model_calls(gateway: Gateway, key: str) -> None:
    """Give the companion plugin the key with which it tells the model gateway each call's run."""
    try:
        await gateway.call("roost.signCalls", key=key)
    except GatewayError as error:
        if error.retryable:
            raise


async def waiting_runs(gateway: Gateway) -> list[Run]:
    """List the runs that the agent began by itself and that wait for `brief_run`."""
    with suppress(GatewayError):
        runs = (await gateway.call("roost.waiting"))["runs"]
        return [Run(run["sessionKey"].text(), run["runId"].text()) for run in runs]
    return []


async def is_report_pending(gateway: Gateway, parent_key: str, child: Run) -> bool:
    """Whether the gateway has yet to report this sub-agent's result to its parent."""
    try:
        listed = await gateway.call("tasks.list", sessionKey=parent_key, limit=TASKS_SEARCHED)
    except GatewayError as error:
        return error.retryable
    return any(
        task["runId"].value == child.id
        and task["deliveryStatus"].value in ("pending", "session_queued")
        and task["status"].value != "cancelled"  # a cancelled one stays pending, unreported
        for task in listed["tasks"]
    )


async def has_own_work(gateway: Gateway) -> bool:
    """Whether the gateway has a run or a background command. One that does not answer may have.

    `gateway.suspend.prepare` would say so too, but it makes the gateway refuse prompts.
    """
    try:
        counts = (await gateway.call("gateway.restart.preflight", PREFLIGHT_SECONDS))["counts"]
    except GatewayError as error:
        return error.retryable
    except GatewayLostError:
        return True
    return any(counts[kind] for kind in ("embeddedRuns", "cronRuns", "backgroundExecSessions"))


def read_reply(reply: Json) -> tuple[Ending | None, Usage | None]:
    """Read a reply to `agent`. The first only accepts the run, and the second reports its end."""
    payload = reply["payload"]
    if not reply["ok"]:
        return Ending.failed(read_failure(reply["error"]["message"].text())), None
    meta = payload["result"]["meta"]
    match payload["status"].value:
        case "ok":
            return Ending.answered(meta), Usage().plus(meta["agentMeta"])
        case "error":
            usage = Usage().plus(meta["agentMeta"])
            return Ending.failed(read_failure(meta["error"]["message"].text())), usage
        case "timeout":
            return Ending(Result.ABORTED), None
    return None, None


async def abort_run(gateway: Gateway, run: Run) -> None:
    await gateway.call("chat.abort", sessionKey=run.session_key, runId=run.id)


async def abort_session(gateway: Gateway, key: str) -> None:
    """Stop whatever runs in a session, such as an old run that the gateway resumed by itself."""
    await gateway.call("sessions.abort", key=key, clearQueued=True)


async def _set_up_session(gateway: Gateway, key: str, request: RunRequest) -> None:
    """Set the session's permission mode and model.

    The model is set on the session, not the run, so that a sub-agent's report uses it too.
    """
    settings = request.permission_mode, request.model
    # A model is set each time, since an agent can change its session's with a tool.
    if gateway.session_settings.pop(key, None) != settings or request.model:
        await gateway.call(
            "sessions.patch", key=key, permissionMode=request.permission_mode, model=request.model
        )
    if len(gateway.session_settings) >= MODES_REMEMBERED:
        gateway.session_settings.clear()
    gateway.session_settings[key] = settings


def _may_keep_mcp(gateway: Gateway, run: Run) -> bool:
    """Whether there is room for the session's MCP connections to stay open after the run."""
    now, kept = time.monotonic(), gateway.mcp_sessions
    for key in [key for key, used in kept.items() if now - used > 2 * MCP_IDLE_SECONDS]:
        del kept[key]
    if run.session_key in kept or len(kept) < MAX_MCP_SESSIONS:
        kept[run.session_key] = now
    return run.session_key in kept
