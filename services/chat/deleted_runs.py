"""Counts the runs that go with a deleted session, on an instance that calls its models directly.

Their usage is only in the agent's history, so it is read before that is deleted.
"""

from dataclasses import dataclass

from pydantic import TypeAdapter

from models import ChildRun, Errand, ErrandKind, Session, Turn, TurnStatus, WorkStatus
from services.adapters.gateway.client import Gateway
from services.adapters.gateway.history import look_up_run
from services.adapters.gateway.runs import Run, abort_session
from services.adapters.gateway.updates import Usage
from services.fleet.outbox import InstanceOutbox
from services.storage.database import transactional
from services.storage.leases import Fence
from services.usage.meter import Meter, Payer
from services.usage.prices import repriced


@dataclass(frozen=True)
class _DeletedRun:
    run: Run
    payer: Payer


_STORED = TypeAdapter(_DeletedRun)


async def queue_counting(outbox: InstanceOutbox, session: Session) -> None:
    """Call it in the transaction that deletes the session, before its history's deletion."""
    turns = Turn.filter(session=session, status=TurnStatus.RUNNING, uses_model_gateway=False)
    children = ChildRun.filter(
        session_id=session.id, status=WorkStatus.RUNNING, turn__uses_model_gateway=False
    )
    for rows in (turns, children):
        for key, run_id, agent_id in await rows.values_list("run_key", "run_id", "agent_id"):
            subject = _STORED.dump_json(_DeletedRun(Run(key, run_id), Payer.of(session, agent_id)))
            await outbox.add(session.instance_id, ErrandKind.COUNT_RUN, subject.decode())


async def count_deleted_run(meter: Meter, fence: Fence, errand: Errand, gateway: Gateway) -> None:
    deleted = _STORED.validate_json(errand.subject)
    await abort_session(gateway, deleted.run.session_key)
    usage = (await look_up_run(gateway, deleted.run)).usage
    await _count_once(meter, fence, errand, deleted.payer, usage)


@transactional
async def _count_once(
    meter: Meter, fence: Fence, errand: Errand, payer: Payer, usage: Usage
) -> None:
    await fence.hold()
    if await Errand.filter(id=errand.id).delete():
        await meter.count(payer, await repriced(payer.workspace_id, usage))
