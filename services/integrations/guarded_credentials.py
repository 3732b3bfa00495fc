"""Releases a guarded credential to an agent, if its policy allows it or an owner approves."""

from dataclasses import dataclass
from functools import partial

from models import (
    Credential,
    CredentialDecision,
    CredentialPolicy,
    CredentialRequest,
    Instance,
    Message,
    Turn,
)
from services.access.actor import Actor
from services.chat.approvals import DENY
from services.chat.contents import CardDetails
from services.chat.questions import Questions
from services.chat.recording.credential_decisions import RELEASE, decide, file_request
from services.common.errors import ForbiddenError, RateLimitedError
from services.common.field_rules import label, prose
from services.events.workspace_events import WorkspaceEvents
from services.fleet.guarded_values import record_release
from services.fleet.specs import credentials_of
from services.storage.database import transactional
from services.storage.leases import Fence
from services.storage.vault import Vault

MAX_INTENT_BYTES = 2000
MAX_REQUESTS_OF_A_TURN = 50

_POLICY_DECISIONS = {
    CredentialPolicy.ALLOW: (CredentialDecision.ALLOWED, "Its policy allows it."),
    CredentialPolicy.DENY: (CredentialDecision.DENIED, "Its policy denies it."),
    None: (CredentialDecision.DENIED, "There is no guarded credential with that key."),
}


async def guarded_on(instance_id: str) -> dict[str, Credential]:
    (credentials,) = await credentials_of([await Instance.get(id=instance_id)], guarded=True)
    return credentials


@dataclass(frozen=True)
class GuardedCredentials:
    """Records agents' requests for credentials, and decides them by policy or by approval."""

    questions: Questions
    workspace_events: WorkspaceEvents
    vault: Vault

    async def request(
        self, fence: Fence, actor: Actor, turn: Turn, workspace_id: str, key: str, intent: str
    ) -> str:
        request = CredentialRequest(
            workspace_id=workspace_id,
            instance_id=turn.instance_id,
            agent_id=turn.agent_id,
            user_id=actor.user.id,
            session_id=turn.session_id,
            turn_id=turn.id,
            key=label(key, "key").upper(),
            intent=prose(MAX_INTENT_BYTES)(intent, "intent"),
        )
        earlier = CredentialRequest.filter(session_id=turn.session_id, turn_id=turn.id)
        if await earlier.count() >= MAX_REQUESTS_OF_A_TURN:
            raise RateLimitedError("This turn has asked too often.", retry_after=60)
        credential = (await guarded_on(turn.instance_id)).get(request.key)
        if credential and credential.policy is CredentialPolicy.ASK:
            card = CardDetails(
                title=f"Give the agent {request.key}?",
                actions=[RELEASE, DENY],
                credential_request_id=request.id,
            )
            file = partial(self._file_with_card, actor, request)
            await self.questions.open_card(fence, turn, request.intent, card, file)
            await request.refresh_from_db()
            credential = (await guarded_on(turn.instance_id)).get(request.key)
        else:
            await self._decide_by_policy(
                fence, actor, request, credential.policy if credential else None
            )
        if request.decision is not CredentialDecision.ALLOWED:
            raise ForbiddenError(f"{request.key} is not given out. {request.reason}")
        if credential is None or credential.policy is CredentialPolicy.DENY:
            raise ForbiddenError(f"{request.key} has been withdrawn meanwhile.")
        value = self.vault.decrypt(credential.value)
        await record_release(self.vault, turn.instance_id, value)
        return value

    async def _file_with_card(
        self, actor: Actor, request: CredentialRequest, card: Message
    ) -> None:
        request.message_id = card.id
        await file_request(self.workspace_events, request, actor)

    @transactional
    async def _decide_by_policy(
        self,
        fence: Fence,
        actor: Actor,
        request: CredentialRequest,
        policy: CredentialPolicy | None,
    ) -> None:
        """Record a request and decide it by policy alone. None means an unknown key."""
        await fence.hold()
        await file_request(self.workspace_events, request, actor)
        await decide(self.workspace_events, request, *_POLICY_DECISIONS[policy])
