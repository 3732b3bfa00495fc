"""Builds the request that starts a run.

The system prompt has only what stays the same from turn to turn, so that a provider can cache the
conversation. Text about one turn goes with its prompt.
"""

from collections.abc import Sequence

from models import AccessLevel, Agent, ChildRun, Session, SessionMember, Turn, TurnStatus
from models.agents import ToolSet
from services.adapters.gateway.runs import Run, RunRequest
from services.adapters.ssh.connection import SshConnection
from services.agents.briefing import Briefing, brief
from services.chat.groups import introduction, members_of, messages_since_last_run
from services.chat.recording.start_retries import may_have_images
from services.chat.running.project_brief import describe_project
from services.chat.task_reports import unseen_reports_for
from services.chat.uploads.delivery import Delivery, deliver
from services.common.errors import found
from services.fleet.specs import Plan

ABOUT_HANDLES = (
    "## Roost's tools\nThe tools named roost__… take a `handle`. Each turn has its own, at the end "
    "of its prompt. Write it nowhere else."
)
HANDLE = "[From Roost: the handle. In this turn, and in no other, it is {}.]"
AFTER_CANCEL = (
    "[From Roost: the turn before this one was cancelled. Do not go on with its request, unless "
    "you are asked to.]"
)
AFTER_FAILURE = (
    "[From Roost: the turn before this one failed, and may have done part of its work. Do not go "
    "on with its request, unless you are asked to.]"
)


async def request_for(
    turn: Turn, ssh: SshConnection, plan: Plan | None
) -> tuple[RunRequest, list[str]]:
    """Return the request, and notices for the user about what it leaves out of their files."""
    session, members, agent = await _speakers(turn)
    briefing = await brief(session.workspace_id, agent, turn.role)
    prompt, is_first_run = turn.prompt, True
    if session.agent_id is None:
        member = await SessionMember.get(session=session, agent_id=agent.id)
        prompt = await messages_since_last_run(turn, member, members)
        is_first_run = member.heard_through < turn.number
    files = Delivery()
    if is_first_run:
        files = await deliver(turn, agent, ssh, sees_images=may_have_images(turn.run_id))
    parts = (
        await _note_on_last_turn(turn) if is_first_run else "",
        prompt,
        files.text,
        await unseen_reports_for(turn),
        HANDLE.format(turn.handle) if agent.tool_set is ToolSet.FULL else "",
    )
    request = RunRequest(
        prompt="\n\n".join(filter(None, parts)),
        system_prompt=await _system_prompt(session, members, agent, briefing, plan),
        model=briefing.model,
        images=files.images,
        permission_mode=_permission_mode(briefing.access, plan is None or plan.is_confined),
        is_one_off=session.is_hidden,
    )
    return request, files.notices


async def briefing_for_report(turn: Turn, run: Run, plan: Plan | None) -> tuple[str, str]:
    """Return the system prompt and a prompt note for a run that the agent began by itself.

    The note holds the turn's handle only if Roost expects the run, since an agent with a shell can
    begin a run in anyone's session.
    """
    session, members, agent = await _speakers(turn)
    briefing = await brief(session.workspace_id, agent, turn.role)
    awaited = await ChildRun.filter(session_id=session.id, awaits_report=True).values_list("run_id")
    is_awaited = run.is_report and any(run_id in run.id for (run_id,) in awaited)
    system_prompt = await _system_prompt(session, members, agent, briefing, plan)
    return system_prompt, HANDLE.format(turn.handle) if is_awaited else ""


async def _speakers(turn: Turn) -> tuple[Session, list[Agent], Agent]:
    """Return the turn's session, all its agents, and the agent of the current run."""
    session = found(await Session.get_or_none(id=turn.session_id), "session")
    members = await members_of(session.id)
    agent = found(next((agent for agent in members if agent.id == turn.agent_id), None), "agent")
    return session, members, agent


async def _system_prompt(
    session: Session, members: Sequence[Agent], agent: Agent, briefing: Briefing, plan: Plan | None
) -> str:
    sections = (
        briefing.system_prompt,
        introduction(agent, members) if session.agent_id is None else "",
        await describe_project(session),
        plan.egress.note_for_agent if plan and plan.egress else "",
        ABOUT_HANDLES if agent.tool_set is ToolSet.FULL else "",
    )
    return "\n\n".join(filter(None, sections))


async def _note_on_last_turn(turn: Turn) -> str:
    """Return a note for the agent if the previous turn was cancelled or failed.

    Without it, the agent's history shows that turn's prompt as still unanswered.
    """
    if turn.number == 1:
        return ""
    begun = Turn.filter(
        session_id=turn.session_id, number__lt=turn.number, started_at__isnull=False
    )
    last = await begun.order_by("-number").only("status").first()
    notes = {TurnStatus.CANCELLED: AFTER_CANCEL, TurnStatus.FAILED: AFTER_FAILURE}
    return notes.get(last.status, "") if last else ""


def _permission_mode(access: AccessLevel, is_confined: bool) -> str | None:
    if access is AccessLevel.READ_ONLY:
        return "read-only"
    return "guarded" if access is AccessLevel.GUARDED or is_confined else None
