"""Records requests for guarded credentials, and the decisions on them.

Each is written as a row, an event and an audit entry in one transaction.
"""

from datetime import UTC, datetime

from models import AuditEventType, CredentialDecision, CredentialRequest, Instance
from services.access.actor import Actor
from services.access.audit import audit
from services.chat.contents import Action, ActionStyle
from services.events.kinds import CredentialDecided, CredentialRequested
from services.events.workspace_events import WorkspaceEvents

RELEASE = Action(id="release", label="Give it this once", style=ActionStyle.PRIMARY)


async def file_request(
    workspace_events: WorkspaceEvents, request: CredentialRequest, actor: Actor
) -> None:
    await request.save()
    details = f"{request.key} was asked for in {request.session_id}: {request.intent}"
    await audit(AuditEventType.CREDENTIAL_REQUEST, details, await _instance(request), actor)
    workspace_events.publish_about(request, CredentialRequested, **_about(request))


async def decide(
    workspace_events: WorkspaceEvents,
    request: CredentialRequest,
    decision: CredentialDecision,
    reason: str,
    decider: Actor | None = None,
) -> None:
    request.decision, request.reason, request.decided_at = decision, reason, datetime.now(UTC)
    request.decider_id = decider.user.id if decider else None
    await request.save()
    details = f"{request.key} in {request.session_id}: {decision}. {reason}"
    await audit(AuditEventType.CREDENTIAL_DECISION, details, await _instance(request), decider)
    workspace_events.publish_about(
        request, CredentialDecided, **_about(request), decision=decision, reason=reason
    )


async def decide_by_card(
    workspace_events: WorkspaceEvents, request_id: str, action_id: str | None, decider: Actor | None
) -> None:
    decision, reason = CredentialDecision.DENIED, "A person denied it."
    if action_id is None:
        decision, reason = CredentialDecision.LAPSED, "Nobody answered in time."
    elif action_id == RELEASE.id:
        decision, reason = CredentialDecision.ALLOWED, "An owner allowed it."
    await decide(
        workspace_events, await CredentialRequest.get(id=request_id), decision, reason, decider
    )


def _about(request: CredentialRequest) -> dict[str, str]:
    return {"request_id": request.id, "key": request.key, "intent": request.intent}


async def _instance(request: CredentialRequest) -> Instance:
    return await Instance.get(id=request.instance_id)
