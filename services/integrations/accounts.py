"""Users' OAuth accounts at apps: connecting, refreshing tokens and revoking them."""

import asyncio
import json
import re
import secrets
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from tortoise.expressions import Q

from models import (
    AppAccount,
    AppAccountStatus,
    AuditEventType,
    IntegrationProvider,
    OauthAttempt,
    OauthClient,
)
from services.access.actor import Actor
from services.access.audit import audit
from services.access.tokens import digest_of
from services.adapters.http import TIMEOUT_SECONDS, OutboundHttp
from services.common.concurrency import uninterrupted
from services.common.errors import BadInputError, ConflictError, RoostError, found, not_configured
from services.common.text import trim
from services.events.kinds import IntegrationChanged
from services.events.workspace_events import WorkspaceEvents
from services.integrations.apps import APPS, app_of
from services.integrations.oauth import GrantRefusedError, Oauth, Tokens
from services.storage.database import transactional
from services.storage.vault import Vault

CALLBACK_PATH = "/integrations/callback"
ATTEMPT_LIFETIME = timedelta(minutes=10)
REFRESH_AHEAD = timedelta(seconds=60)
REFRESH_CLAIM = timedelta(seconds=TIMEOUT_SECONDS + 10)
POLL_SECONDS = 0.1


@dataclass(frozen=True)
class Consent:
    """A started OAuth flow: the URL where the user consents, and the state that identifies it."""

    authorization_url: str
    state: str
    expires_at: datetime


@dataclass(frozen=True)
class AppAccounts:
    """Runs the OAuth flow, and stores, refreshes and revokes the encrypted tokens."""

    http: OutboundHttp
    vault: Vault
    workspace_events: WorkspaceEvents
    public_url: str | None

    async def begin(
        self,
        actor: Actor,
        provider: IntegrationProvider,
        workspace_id: str | None,
        redirect_url: str | None,
    ) -> Consent:
        workspace = await actor.workspace(workspace_id)
        client = await OauthClient.get_or_none(provider=provider)
        if client is None:
            raise not_configured(APPS[provider].name, "It needs `configureIntegration` first.")
        state, verifier = secrets.token_urlsafe(32), secrets.token_urlsafe(48)
        attempt = await OauthAttempt.create(
            client=client,
            workspace=workspace,
            user=actor.user,
            state_digest=digest_of(state),
            verifier=self.vault.encrypt(verifier),
            redirect_url=self._redirect_url(redirect_url),
            expires_at=datetime.now(UTC) + ATTEMPT_LIFETIME,
        )
        url = self._oauth(client).consent_url(attempt.redirect_url, state, verifier)
        return Consent(url, state, attempt.expires_at)

    async def complete(self, actor: Actor, state: str, code: str) -> AppAccount:
        """Exchange the authorization code for tokens, and store the account.

        Only the user who began the flow may complete it. Otherwise a victim could be tricked into
        connecting their app to another user's account.
        """
        waiting = OauthAttempt.filter(
            user=actor.user, state_digest=digest_of(trim(state)), expires_at__gt=datetime.now(UTC)
        )
        attempt = await waiting.select_related("client").first()
        if attempt is None or not await waiting.delete():
            raise BadInputError(
                "`state` is used, expired or another user's. Call `connectIntegration` again.",
                field="state",
            )
        await actor.workspace(attempt.workspace_id)
        verifier = self.vault.decrypt(attempt.verifier)
        oauth = self._oauth(attempt.client)
        return await self._store(
            actor, attempt, await oauth.exchange(trim(code), attempt.redirect_url, verifier)
        )

    async def disconnect(
        self, actor: Actor, provider: IntegrationProvider, workspace_id: str | None
    ) -> str:
        own = AppAccount.filter(user=actor.user, workspace=await actor.workspace(workspace_id))
        account = found(await own.get_or_none(provider=provider), "connected app", "provider")
        await self._revoke(account, actor)
        return account.id

    async def revoke_all(self, **conditions: str) -> None:
        for account in await AppAccount.filter(**conditions):
            await self._revoke(account, None)

    async def access_token(self, account: AppAccount, refused: str | None = None) -> str:
        """Return an access token, refreshed first if it is about to expire or equals `refused`.

        One caller claims the refresh on the account's row, and the others poll for its result.
        """
        refreshes = account.refreshes
        while account.status is AppAccountStatus.CONNECTED:
            token, now = self.vault.decrypt(account.access_token), datetime.now(UTC)
            is_old = account.expires_at is not None and account.expires_at < now + REFRESH_AHEAD
            if account.refreshes > refreshes or not (is_old or token == refused):
                return token
            free = Q(refreshing_until=None) | Q(refreshing_until__lt=now)
            row = AppAccount.filter(free, id=account.id, refreshes=refreshes)
            if await row.update(refreshing_until=now + REFRESH_CLAIM):
                await uninterrupted("refresh a token", self._refresh(account))
            else:
                await asyncio.sleep(POLL_SECONDS)
            account = found(await AppAccount.get_or_none(id=account.id), "connected app")
        raise ConflictError(
            f"{APPS[account.provider].name} no longer accepts Roost's token. "
            "The user has to connect it again."
        )

    async def _refresh(self, account: AppAccount) -> None:
        row = AppAccount.filter(id=account.id, refreshes=account.refreshes)
        oauth = self._oauth(await OauthClient.get(id=account.client_id))
        try:
            if account.refresh_token is None:
                await self._expire(account)
                return
            tokens = await oauth.refresh(self.vault.decrypt(account.refresh_token))
            await row.update(
                access_token=self.vault.encrypt(tokens.access),
                refresh_token=self._encrypted(tokens.refresh) or account.refresh_token,
                expires_at=tokens.expires_at,
                refreshes=account.refreshes + 1,
                refreshing_until=None,
            )
        except GrantRefusedError as error:
            if not error.is_final:
                raise
            await self._expire(account)
        finally:
            await row.update(refreshing_until=None)

    @transactional
    async def _store(self, actor: Actor, attempt: OauthAttempt, tokens: Tokens) -> AppAccount:
        owners = {"user_id": attempt.user_id, "workspace_id": attempt.workspace_id}
        await AppAccount.filter(**owners, provider=attempt.client.provider).delete()
        account = AppAccount(
            **owners,
            client=attempt.client,
            provider=attempt.client.provider,
            scopes=json.dumps(tokens.scopes),
            access_token=self.vault.encrypt(tokens.access),
            refresh_token=self._encrypted(tokens.refresh),
            expires_at=tokens.expires_at,
        )
        await account.save()
        await self._announce(account, account.status, "was connected", actor)
        return account

    @transactional
    async def _expire(self, account: AppAccount) -> None:
        await AppAccount.filter(id=account.id).update(status=AppAccountStatus.EXPIRED)
        await self._announce(account, AppAccountStatus.EXPIRED, "refuses its token", None)

    async def _revoke(self, account: AppAccount, actor: Actor | None) -> None:
        """Ask the app to revoke the tokens, even those that it has refused, and forget them."""
        with suppress(RoostError):
            await self.access_token(account)  # refresh it, since some revoke no expired token
        is_confirmed = False
        if current := await AppAccount.filter(id=account.id).select_related("client").first():
            with suppress(RoostError):
                access = self.vault.decrypt(current.access_token)
                refresh = current.refresh_token and self.vault.decrypt(current.refresh_token)
                is_confirmed = await self._oauth(current.client).revoke(access, refresh)
        await self._forget(account, actor, is_confirmed)

    @transactional
    async def _forget(self, account: AppAccount, actor: Actor | None, is_confirmed: bool) -> None:
        if await AppAccount.filter(id=account.id).delete():
            outcome = "and revoked its token" if is_confirmed else "but confirmed no revocation"
            await self._announce(account, None, f"was disconnected, {outcome}", actor)

    async def _announce(
        self, account: AppAccount, status: AppAccountStatus | None, what: str, actor: Actor | None
    ) -> None:
        details = f"{APPS[account.provider].name} of {account.user_id} {what}."
        kind = AuditEventType.INTEGRATION_CHANGE
        await audit(kind, details, None, actor, workspace_id=account.workspace_id)
        changed = IntegrationChanged(
            user_id=account.user_id, provider=account.provider, account_status=status
        )
        self.workspace_events.publish(account.workspace_id, None, changed)

    def _redirect_url(self, typed: str | None) -> str:
        if typed is None and self.public_url:
            return self.public_url + CALLBACK_PATH
        if not re.fullmatch(r"[a-zA-Z][\w.+-]*:/[^\s#]{1,2000}", url := trim(typed or "")):
            raise BadInputError(
                "`redirectUrl` must be an address that is registered with the provider. It may be "
                "left out on a server that has ROOST_PUBLIC_URL.",
                field="redirectUrl",
            )
        return url

    def _oauth(self, client: OauthClient) -> Oauth:
        secret = self.vault.decrypt(client.client_secret)
        return Oauth(self.http, app_of(client), client.client_id, secret)

    def _encrypted(self, token: str | None) -> str | None:
        return token and self.vault.encrypt(token)
