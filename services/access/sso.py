"""Single sign-on: maps an OpenID Connect identity to an account."""

import json
import secrets
import time
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass

from tortoise.exceptions import IntegrityError

from models import Membership, User, Workspace, WorkspaceRole
from services.access.accounts import audit_account
from services.access.actor import Actor
from services.access.issuer import Issuer
from services.access.passwords import clean_username, fold_username
from services.access.sign_up import ANYONE, OWN_WORKSPACE
from services.access.tokens import IssuedToken, digest_of, sign_in
from services.access.workspaces import Workspaces
from services.common.errors import (
    BadInputError,
    ConflictError,
    ForbiddenError,
    UnauthenticatedError,
    not_configured,
)
from services.common.field_rules import short_note
from services.common.loose_json import Json
from services.storage.database import transactional
from services.storage.vault import Vault

FLOW_SECONDS = 600


@dataclass(frozen=True)
class SingleSignOn:
    """Signs users in with an ID token or the code flow, and creates their accounts if allowed."""

    issuer: Issuer | None
    may_sign_up: Collection[str]  # addresses, @domains, or ANYONE
    newcomers_workspace: str | None  # its id, or OWN_WORKSPACE
    workspaces: Workspaces
    vault: Vault

    async def login(self, id_token: str, nonce: str | None = None) -> IssuedToken:
        claims = await self._issuer().claims_of(id_token, nonce)
        user = await User.get_or_none(identity=_identity(claims))
        try:
            user = user or await self._link_or_create_user(claims)
        except IntegrityError:  # two first sign-ins can race
            user = await User.get_or_none(
                identity=_identity(claims)
            ) or await self._link_or_create_user(claims)
        return await sign_in(user)

    async def link(self, actor: Actor, id_token: str) -> User:
        claims, user = await self._issuer().claims_of(id_token), actor.user
        user.identity, user.email = _identity(claims), _verified_email(claims)
        try:
            await user.save(update_fields=["identity", "email"])
        except IntegrityError:
            raise ConflictError(
                "Another account signs in with this identity.", field="idToken"
            ) from None
        await audit_account(user, "was linked to single sign-on", actor)
        return user

    async def begin_flow(self, redirect_url: str, return_to: str) -> tuple[str, str]:
        """Return the sign-in URL, and the encrypted state that the browser must bring back.

        The server stores nothing, so any replica can finish the flow.
        """
        flow = {name: secrets.token_urlsafe(32) for name in ("state", "nonce", "verifier")}
        url = await self._issuer().sign_in_url(redirect_url, **flow)
        sealed = json.dumps(flow | {"return_to": return_to, "until": time.time() + FLOW_SECONDS})
        return url, self.vault.encrypt(sealed)

    async def end_flow(
        self, sealed: str, state: str, code: str, redirect_url: str
    ) -> tuple[IssuedToken, str]:
        is_ours = sealed.isascii() and self.vault.can_decrypt(sealed)
        flow = Json.parse(self.vault.decrypt(sealed)) if is_ours else Json()
        is_same = secrets.compare_digest(digest_of(flow["state"].text()), digest_of(state))
        if not is_same or flow["until"].number() < time.time():
            raise UnauthenticatedError(
                "This sign-in was begun in another browser, or too long ago. Begin it again."
            )
        id_token = await self._issuer().exchange(code, redirect_url, flow["verifier"].text())
        return await self.login(id_token, flow["nonce"].text()), flow["return_to"].text()

    @transactional
    async def _link_or_create_user(self, claims: Json) -> User:
        """Link a new identity to its invited user, or create a user.

        An email address never matches an account that already has a password or an identity.
        """
        email = _verified_email(claims)
        invited = User.filter(username=email or "", password_hash=None, identity=None)
        user = await invited.select_for_update(no_key=True).first()
        is_new = user is None
        if user is None:
            self._require_may_sign_up(email)
            user = User(username=await _free_username(email), email=email)
        user.identity = _identity(claims)
        for name in ("nickname", "given_name", "family_name"):
            with suppress(BadInputError):
                setattr(user, name, short_note(claims[name].text(), name))
        await user.save()
        if is_new:
            await self._add_to_workspace(user)
        await audit_account(user, "signed up" if is_new else "took up an invitation", None)
        return user

    def _require_may_sign_up(self, email: str | None) -> None:
        names = [ANYONE, *([email, f"@{email.rpartition('@')[2]}"] if email else [])]
        if not any(name in self.may_sign_up for name in names):
            who = email or "someone without a verified email address"
            raise ForbiddenError(
                f"There is no account for {who}. Ask for an invitation.", reason="SIGN_UP_CLOSED"
            )

    async def _add_to_workspace(self, user: User) -> None:
        if self.newcomers_workspace == OWN_WORKSPACE:
            workspace = await self.workspaces.add(user.username, made_for_id=user.id)
            await Membership.create(workspace=workspace, user=user, role=WorkspaceRole.OWNER)
        elif await Workspace.exists(id=self.newcomers_workspace or "", is_deleting=False):
            await Membership.create(
                workspace_id=self.newcomers_workspace, user=user, role=WorkspaceRole.MEMBER
            )

    def _issuer(self) -> Issuer:
        if self.issuer is None:
            raise not_configured("Single sign-on", "Set ROOST_OIDC_ISSUER.")
        return self.issuer


def _identity(claims: Json) -> str:
    return digest_of(json.dumps([claims["iss"].value, claims["sub"].value]))


def _verified_email(claims: Json) -> str | None:
    email = claims["email"].text()
    # Refuse an address that case folding would make equal to another, such as ß to ss.
    folded = fold_username(email)
    is_plain = folded == "".join(c.lower() if c.isascii() else c for c in email)
    is_verified = claims["email_verified"].value in (True, "true")
    return folded if is_verified and is_plain and "@" in email and len(email) < 255 else None


async def _free_username(email: str | None) -> str:
    with suppress(BadInputError):
        if not await User.exists(username=clean_username(email or "")):
            return clean_username(email or "")
    return f"user-{secrets.token_hex(5)}"
