"""Calls an app's API for an agent, which never sees the token."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

from models import AppAccount, AuditEventType, Instance, IntegrationProvider, ProviderKind
from services.access.actor import Actor
from services.access.audit import audit
from services.adapters.http import OutboundHttp, Reply, UnreachableError
from services.common.errors import BadInputError, ConflictError
from services.common.redaction import Redactor
from services.common.text import shorten, storable
from services.events.workspace_events import WorkspaceEvents
from services.integrations.accounts import AppAccounts
from services.integrations.apps import APPS, App, app_of
from services.usage.providers import note_provider

MAX_ANSWER_BYTES = 100_000
MAX_HEADER_LENGTH = 8000
_SHOWN_HEADERS = ("link", "location", "retry-after")
_RATE_LIMIT_HEADERS = ("x-ratelimit-remaining", "x-ratelimit-reset")  # GitHub's, with 403 or 429
_TOKEN_ERRORS = ("token_expired", "token_revoked", "invalid_auth", "account_inactive")


def address_within(base: str, path: str) -> str:
    """Resolve `path` against `base`, and refuse it if it would leave that URL.

    `path` may also be an absolute URL, as APIs return for their next page.
    """
    base = base.rstrip("/") + "/"
    rest = path.strip().removeprefix(base).removeprefix("/")
    route = unquote(unquote(rest.partition("?")[0]))
    leaves = re.search(r"^/|://|\\|(^|/)\.\.?(;|/|$)", route)
    if leaves or "#" in rest or len(rest) > 8000 or not (rest + route).isprintable():
        raise BadInputError(f"`path` must lie under {base}.")
    return base + rest


@dataclass(frozen=True)
class AppCalls:
    """Makes and audits API calls with a user's token, and redacts the token from responses."""

    accounts: AppAccounts
    http: OutboundHttp
    workspace_events: WorkspaceEvents

    async def connected(self, actor: Actor, workspace_id: str) -> list[dict[str, str]]:
        own = AppAccount.filter(user=actor.user, workspace_id=workspace_id).select_related("client")
        return [
            {
                "provider": account.provider,
                "status": account.status,
                "api": app_of(account.client).api_url,
                "example": APPS[account.provider].hint,
            }
            for account in await own.order_by("provider")
        ]

    async def call(
        self,
        actor: Actor,
        instance: Instance,
        provider: IntegrationProvider,
        method: str,
        path: str,
        body: Mapping[str, Any] | None,
    ) -> dict[str, object]:
        own = AppAccount.filter(user=actor.user, workspace_id=instance.workspace_id)
        account = await own.filter(provider=provider).select_related("client").first()
        if account is None:
            raise ConflictError(f"The user has not connected {APPS[provider].name}.")
        app = app_of(account.client)
        url = address_within(app.api_url, path)
        details = f"{method} {url.partition('?')[0]}"
        await audit(AuditEventType.INTEGRATION_CALL, details, instance, actor)
        try:
            tokens = [await self.accounts.access_token(account)]
            reply = await self._request(app, tokens[0], method, url, body)
            if _refuses_token(reply) and await self._is_refused_everywhere(app, tokens[0]):
                account = await own.get_or_none(id=account.id) or account
                tokens.append(await self.accounts.access_token(account, refused=tokens[0]))
                reply = await self._request(app, tokens[1], method, url, body)
        except UnreachableError as error:
            await self._record_status(account, str(error))
            raise
        await self._record_status(
            account, f"It answered {reply.status}." if reply.status >= 500 else None
        )
        return _for_model(reply, Redactor(tokens))

    async def _is_refused_everywhere(self, app: App, token: str) -> bool:
        """Tell a dead token from a route that takes no user's token, as GitHub's `/app` routes."""
        if not app.check_path:
            return True
        url = address_within(app.api_url, app.check_path)
        return _refuses_token(await self._request(app, token, "GET", url, None))

    async def _request(
        self, app: App, token: str, method: str, url: str, body: Mapping[str, Any] | None
    ) -> Reply:
        headers = {**app.headers, "authorization": f"Bearer {token}"}
        return await self.http.request(
            method, url, json=body, headers=headers, max_bytes=MAX_ANSWER_BYTES
        )

    async def _record_status(self, account: AppAccount, error: str | None) -> None:
        workspace_events, kind = self.workspace_events, ProviderKind.INTEGRATION
        await note_provider(workspace_events, account.workspace_id, kind, account.provider, error)


def _for_model(reply: Reply, redactor: Redactor) -> dict[str, object]:
    """Return the answer, with the headers that say where or when to call next."""
    body = redactor.scrub(storable(reply.body.decode(errors="replace")))
    answer: dict[str, object] = {"status": reply.status, "body": body}
    for name in _SHOWN_HEADERS + (_RATE_LIMIT_HEADERS if reply.status in (403, 429) else ()):
        if value := reply.headers.get(name):
            shown = shorten(redactor.scrub(storable(value)), MAX_HEADER_LENGTH)
            answer[name.replace("-", "_")] = shown
    return answer | ({"is_cut": True} if reply.is_cut else {})


def _refuses_token(reply: Reply) -> bool:
    """Return whether the app rejected the token. Slack reports that with the status 200."""
    error = reply.json["error"].value
    return reply.status == 401 or error in _TOKEN_ERRORS
