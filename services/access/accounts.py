"""Users, their passwords, signing in and out, and API tokens."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from tortoise.exceptions import IntegrityError
from tortoise.expressions import Subquery
from tortoise.queryset import QuerySet

from models import AuditEventType, Membership, Token, TokenKind, User, Workspace, WorkspaceRole
from models.base import ID_LENGTH
from services.access.actor import Actor
from services.access.audit import audit
from services.access.guard import StreamGuard
from services.access.passwords import Passwords
from services.access.rows import find
from services.access.throttle import LoginAttempt
from services.access.tokens import IssuedToken, issue_token, sign_in
from services.access.usernames import (
    clean_email,
    clean_username,
    spellings_of,
    user_named,
    username_for,
)
from services.common.errors import BadInputError, ConflictError, UnauthenticatedError, found
from services.common.text import clean_label
from services.storage.database import transactional
from services.storage.paging import Page, PageRequest, paginate
from services.storage.text_filter import matching


@dataclass(frozen=True)
class NewMembership:
    """The workspace and the role that a new user gets."""

    workspace_id: str | None
    role: WorkspaceRole
    is_admin: bool

    async def check(self, actor: Actor) -> Workspace:
        workspace = await actor.managed_workspace(self.workspace_id, "create users")
        if self.is_admin:
            actor.require_admin("create another administrator", "isAdmin")
        return workspace


class Accounts:
    """Signs users in and out, and manages users, passwords and API tokens."""

    def __init__(self, passwords: Passwords, guard: StreamGuard) -> None:
        self._passwords = passwords
        self._guard = guard

    async def login(self, username: str, password: str, address: str) -> IssuedToken:
        if user := await self._user_with(username, password, address):
            return await sign_in(user)
        raise UnauthenticatedError("The username or password is wrong.")

    async def _user_with(self, username: str, password: str, address: str) -> User | None:
        spellings = spellings_of(username)
        user = await user_named(spellings)
        # All spellings of a name count together, whether or not there is such a user.
        attempt = LoginAttempt(user.username if user else spellings[-1], address)
        await attempt.begin()
        if not await self._passwords.matches(password, user.password_hash if user else None):
            return None
        await attempt.succeed()
        return user

    async def change_password(self, actor: Actor, current: str, new: str) -> User:
        if actor.user.password_hash is None:
            raise ConflictError(
                "This account has no password. An administrator can give it one.",
                reason="NO_PASSWORD",
            )
        if not await self._user_with(actor.user.username, current, actor.address):
            raise BadInputError("`currentPassword` is wrong.", field="currentPassword")
        password_hash = await self._passwords.hash(new, "newPassword")
        return await self.set_password(actor.user, password_hash, actor)

    async def reset_password(self, actor: Actor, user_id: str, password: str) -> User:
        actor.require_admin("reset a password")
        user = await find(actor, User, user_id, "userId")
        return await self.set_password(user, await self._passwords.hash(password), actor)

    @transactional
    async def set_password(self, user: User, password_hash: str, actor: Actor | None) -> User:
        """Store a new password, and revoke the user's sign-in tokens except the actor's own."""
        user.password_hash = password_hash
        await user.save(update_fields=["password_hash"])
        others = Token.filter(user=user, kind__in=(TokenKind.SIGN_IN, TokenKind.LINK))
        await others.exclude(id=actor.token.id if actor else "").delete()
        await audit_account(user, "got a new password", actor)
        await self._guard.access_changed(user.id)
        return user

    async def logout(self, actor: Actor) -> str:
        if actor.token.kind is not TokenKind.SIGN_IN:
            raise BadInputError(
                "Only a token from `login` can be signed out. End an API token with "
                "`revokeApiToken`, and ROOST_ADMIN_TOKEN by starting the server without it."
            )
        await self._revoke(actor.token)
        return actor.user.id

    async def create_user(
        self, actor: Actor, username: str, password: str, membership: NewMembership
    ) -> User:
        workspace = await membership.check(actor)
        user = User(
            username=clean_username(username), password_hash=await self._passwords.hash(password)
        )
        return await _save_member(user, workspace, membership, "username")

    async def invite_user(self, actor: Actor, email: str, membership: NewMembership) -> User:
        """Create a user who can only sign in by single sign-on, with this email address."""
        workspace = await membership.check(actor)
        address = clean_email(email, "email")
        user = User(username=username_for(address, "email"), email=str(address))
        return await _save_member(user, workspace, membership, "email")

    async def users(
        self, actor: Actor, page: PageRequest, workspace_id: str | None, search: str | None
    ) -> Page[User]:
        users = actor.users()
        if workspace_id is not None:
            members = actor.memberships().filter(workspace_id=workspace_id[:ID_LENGTH])
            users = users.filter(id__in=Subquery(members.values("user_id")))
        return await paginate(matching(users, search), page)

    async def users_by_id(self, actor: Actor, ids: Sequence[str]) -> list[User]:
        return await actor.users().filter(id__in=ids)

    async def create_api_token(
        self, actor: Actor, name: str, expires_at: datetime | None
    ) -> IssuedToken:
        if expires_at and expires_at <= datetime.now(UTC):
            raise BadInputError("`expiresAt` must lie in the future.", field="expiresAt")
        return await issue_token(
            actor.user, TokenKind.API, name=clean_label(name, "name"), expires_at=expires_at
        )

    async def api_tokens(self, actor: Actor, user_id: str | None, page: PageRequest) -> Page[Token]:
        return await paginate(_api_tokens(actor).filter(user_id=user_id or actor.user.id), page)

    async def api_tokens_by_id(self, actor: Actor, ids: Sequence[str]) -> list[Token]:
        return await _api_tokens(actor).filter(id__in=ids)

    async def revoke_api_token(self, actor: Actor, token_id: str) -> str:
        await self._revoke(found(await _api_tokens(actor).get_or_none(id=token_id), "API token"))
        return token_id

    @transactional
    async def _revoke(self, token: Token) -> None:
        await token.delete()
        await self._guard.access_changed(token.id)


def _api_tokens(actor: Actor) -> QuerySet[Token]:
    return actor.tokens().filter(kind=TokenKind.API)


async def audit_account(user: User, change: str, actor: Actor | None) -> None:
    await audit(AuditEventType.ACCOUNT_CHANGE, f"{user.username} {change}.", None, actor)


@transactional
async def _save_member(
    user: User, workspace: Workspace, membership: NewMembership, field: str
) -> User:
    user.is_admin = membership.is_admin
    try:
        await user.save()
    except IntegrityError:
        raise ConflictError(
            f"There is a user named {user.username} already.", reason="NAME_TAKEN", field=field
        ) from None
    await Membership.create(user=user, workspace=workspace, role=membership.role)
    return user
