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
from services.access.emails import EmailAddress
from services.access.identities import Profile, identity_of, profile_of, tells_if_verified
from services.access.issuer import Issuer
from services.access.sign_up import ANYONE, OWN_WORKSPACE
from services.access.tokens import IssuedToken, digest_of, sign_in
from services.access.usernames import username_for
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
from services.common.text import MAX_LABEL_LENGTH, shorten
from services.storage.database import transactional
from services.storage.vault import Vault

FLOW_SECONDS = 600
SIGN_IN_PATH = "/auth/login"


@dataclass(frozen=True)
class SingleSignOn:
    """Signs users in with an ID token or the code flow, and creates their accounts if allowed."""

    issuer: Issuer | None
    public_url: str | None
    may_sign_up: Collection[str]  # addresses, @domains, or ANYONE
    newcomers_workspace: str | None  # its id, or OWN_WORKSPACE
    workspaces: Workspaces
    vault: Vault

    async def login(
        self, id_token: str, access_token: str | None = None, nonce: str | None = None
    ) -> IssuedToken:
        claims = await self._issuer().claims_of(id_token, nonce)
        identity = identity_of(claims)
        if user := await User.get_or_none(identity=identity):
            return await sign_in(user)
        profile = await self._profile(claims, access_token)
        try:
            user = await self._link_or_create_user(identity, profile)
        except (IntegrityError, ForbiddenError):  # two first sign-ins can race
            user = await User.get_or_none(identity=identity)
            user = user or await self._link_or_create_user(identity, profile)
        return await sign_in(user)

    async def link(self, actor: Actor, id_token: str, access_token: str | None) -> User:
        claims, user = await self._issuer().claims_of(id_token), actor.user
        email = (await self._profile(claims, access_token)).email
        user.identity, user.email = identity_of(claims), str(email) if email else None
        try:
            await user.save(update_fields=["identity", "email"])
        except IntegrityError:
            raise ConflictError(
                "Another account signs in with this identity.", field="idToken"
            ) from None
        await audit_account(user, "was linked to single sign-on", actor)
        return user

    async def browser_url(self) -> str | None:
        """The address at which a browser begins to sign in, if it can."""
        if self.issuer and self.public_url and await self.issuer.has_sign_in_page():
            return self.public_url + SIGN_IN_PATH
        return None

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
        tokens = await self._issuer().exchange(code, redirect_url, flow["verifier"].text())
        return await self.login(*tokens, flow["nonce"].text()), flow["return_to"].text()

    async def _profile(self, claims: Json, access_token: str | None) -> Profile:
        """Read the claims, and ask UserInfo for those that the ID token lacks, as Okta's does."""
        if not access_token or tells_if_verified(claims):
            return profile_of(claims, Json())
        return profile_of(claims, await self._issuer().user_info(claims, access_token))

    @transactional
    async def _link_or_create_user(self, identity: str, profile: Profile) -> User:
        """Link a new identity to its invited user, or create a user.

        An email address never matches an account that already has a password or an identity.
        """
        email, user = profile.email, None
        if email:
            invited = User.filter(email__in=email.spellings, password_hash=None, identity=None)
            user = await invited.order_by("id").select_for_update(no_key=True).first()
        is_new = user is None
        if user is None:
            self._require_may_sign_up(profile)
            user = User(username=await _free_username(email), email=str(email) if email else None)
        user.identity = identity
        for name, value in profile.names.items():
            with suppress(BadInputError):
                setattr(user, name, short_note(value, name))
        await user.save()
        if is_new:
            await self._add_to_workspace(user)
        await audit_account(user, "signed up" if is_new else "took up an invitation", None)
        return user

    def _require_may_sign_up(self, profile: Profile) -> None:
        email, allowed = profile.email, self.may_sign_up
        if ANYONE in allowed or (email and str(email) in allowed):
            return
        if email is None:
            cause = f"A first sign-in needs a verified email address. {profile.why_no_email}"
        elif f"@{email.domain}" not in allowed:
            cause = f"There is no account for {email}. Ask for an invitation."
        elif profile.organization is None or f"@{profile.organization}" not in allowed:
            cause = (
                f"The Google account of {email} is not in that domain's Google Workspace. Sign in "
                "with one that is, or ask for an invitation."
            )
        else:
            return
        raise ForbiddenError(cause, reason="SIGN_UP_CLOSED")

    async def _add_to_workspace(self, user: User) -> None:
        if self.newcomers_workspace == OWN_WORKSPACE:
            name = shorten(user.username, MAX_LABEL_LENGTH)
            workspace = await self.workspaces.add(name, made_for_id=user.id)
            await Membership.create(workspace=workspace, user=user, role=WorkspaceRole.OWNER)
        elif await Workspace.exists(id=self.newcomers_workspace or "", is_deleting=False):
            await Membership.create(
                workspace_id=self.newcomers_workspace, user=user, role=WorkspaceRole.MEMBER
            )

    def _issuer(self) -> Issuer:
        if self.issuer is None:
            raise not_configured("Single sign-on", "Set ROOST_OIDC_ISSUER.")
        return self.issuer


async def _free_username(email: EmailAddress | None) -> str:
    with suppress(BadInputError):
        if email and not await User.exists(username=(name := username_for(email, "email"))):
            return name
    return f"user-{secrets.token_hex(5)}"
