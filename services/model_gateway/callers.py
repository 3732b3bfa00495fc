"""Finds whose work a call is. Only a run that OpenClaw's own process has signed for is believed."""

import base64
import hmac
import time
from contextlib import suppress
from dataclasses import dataclass, replace

from models import ChildRun, Session, SessionMember, Turn, TurnStatus, WorkStatus
from services.adapters.gateway.runs import Run
from services.common.concurrency import Signal
from services.common.loose_json import Json
from services.events.topics import turns_topic
from services.events.wakeups import Wakeups
from services.usage.meter import Payer

RUN_HEADER = "x-roost-run"
CHILD_WAIT_SECONDS = 10

_UNWANTED = (TurnStatus.FAILED, TurnStatus.CANCELLED)


@dataclass(frozen=True)
class Caller:
    """Whom a call is charged to, and the work that it is part of."""

    payer: Payer
    is_run: bool = False  # whether OpenClaw makes it for a run
    is_wanted: bool = True  # false once that work was stopped or deleted
    session_id: str | None = None
    turn_id: str | None = None
    child_run_id: str | None = None
    limits: str = ""

    @property
    def work_id(self) -> str | None:
        return self.child_run_id or self.turn_id


def signed_run(header: str, signing_key: str) -> Run | None:
    claim, _, signature = header.partition(".")
    expected = hmac.digest(signing_key.encode(), claim.encode(), "sha256").hex()
    if hmac.compare_digest(signature.encode(), expected.encode()):
        with suppress(ValueError):
            run = Json.parse(base64.b64decode(claim))
            return Run(run["sessionKey"].text()[:255], run["runId"].text()[:255])
    return None


async def find_caller(instance: Payer, run: Run | None, wakeups: Wakeups) -> Caller:
    if run is None:
        return Caller(instance)
    kind = run.session_key.split(":")[2:3]
    if kind == ["subagent"]:
        return await _find_child(instance, run, wakeups)
    if not (kind and kind[0].startswith(f"{Session.id_prefix}_")):
        return Caller(instance, is_run=True)  # work that a config has OpenClaw do by itself
    turns = Turn.filter(instance_id=instance.instance_id, run_key=run.session_key)
    # Compaction has a run id of its own, also in the middle of a turn.
    for candidates in (turns.filter(run_id=run.id), turns.filter(status=TurnStatus.RUNNING)):
        for row in await candidates.limit(1).values_list(
            "id",
            "session_id",
            "session__user_id",
            "agent_id",
            "status",
            "cancel_requested",
            "limits",
        ):
            turn_id, session_id, user_id, agent_id, status, is_cancelled, limits = row
            payer = replace(instance, user_id=user_id, agent_id=agent_id)
            is_wanted = status not in _UNWANTED and not is_cancelled
            return Caller(payer, True, is_wanted, session_id, turn_id, limits=limits)
    members = SessionMember.filter(
        gateway_key=run.session_key, session__instance_id=instance.instance_id
    )
    for session_id, user_id, agent_id in await members.values_list(
        "session_id", "session__user_id", "agent_id"
    ):
        payer = replace(instance, user_id=user_id, agent_id=agent_id)
        return Caller(payer, is_run=True, session_id=session_id)
    return Caller(instance, is_run=True, is_wanted=False)


async def _find_child(instance: Payer, run: Run, wakeups: Wakeups) -> Caller:
    """Find a sub-agent's run. Its first call can come before its row is stored."""
    children = ChildRun.filter(instance_id=instance.instance_id, run_key=run.session_key)
    deadline = time.monotonic() + CHILD_WAIT_SECONDS
    with wakeups.listening(turns_topic(instance.instance_id), Signal()) as signal:
        while not (child := await children.select_related("turn__session").order_by("-id").first()):
            if not await signal.wait(deadline - time.monotonic()):
                return Caller(instance, is_run=True)
    payer = replace(instance, user_id=child.turn.session.user_id, agent_id=child.agent_id)
    is_wanted = not (child.cancel_requested or child.status is WorkStatus.CANCELLED)
    return Caller(
        payer, True, is_wanted, child.session_id, child.turn_id, child.id, child.turn.limits
    )
