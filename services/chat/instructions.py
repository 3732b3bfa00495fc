"""Puts together what is sent to start a run."""

from models import AccessLevel, Session, SessionMember, Turn
from services.agents.briefing import brief
from services.chat.groups import introduction, members_of, retell
from services.chat.reports import news_for
from services.errors import found
from services.gateway.runs import RunRequest
from services.plans.briefing import describe_project
from services.ssh.connection import SshConnection
from services.uploads.delivery import Delivery, deliver

HANDLE = (
    "## Roost's tools\nThe tools named roost__… take a `handle`. In this turn, and in no other, it "
    "is {}. Write it nowhere else."
)


async def request_for(turn: Turn, ssh: SshConnection, *, is_confined: bool) -> RunRequest:
    session = found(await Session.get_or_none(id=turn.session_id), "session")
    members = await members_of(session.id)
    agent = found(next((agent for agent in members if agent.id == turn.agent_id), None), "agent")
    briefing = await brief(session.workspace_id, agent, turn.role)
    prompt, system_prompts, is_first_sight = turn.prompt, [briefing.system_prompt], True
    if session.agent_id is None:
        member = await SessionMember.get(session=session, agent_id=agent.id)
        prompt, is_first_sight = (
            await retell(turn, member, members),
            member.heard_through < turn.number,
        )
        system_prompts.append(introduction(agent, members))
    system_prompts += [await describe_project(session), HANDLE.format(turn.handle)]
    files = await deliver(turn, agent, ssh) if is_first_sight else Delivery()
    return RunRequest(
        prompt="\n\n".join(filter(None, (prompt, files.text, await news_for(turn)))),
        system_prompt="\n\n".join(filter(None, system_prompts)),
        model=briefing.model,
        images=files.images,
        permission_mode=_permission_mode(briefing.access, is_confined),
    )


def _permission_mode(access: AccessLevel, is_confined: bool) -> str | None:
    if access is AccessLevel.READ_ONLY:
        return "read-only"
    return "guarded" if access is AccessLevel.GUARDED or is_confined else None
