"""Users, signing in and out, and API tokens."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from tortoise.exceptions import IntegrityError
from tortoise.queryset import QuerySet

from models import Membership, Token, TokenKind, User, WorkspaceRole
from services.access.actor import Actor
from services.access.guard import StreamGuard
from services.access.passwords import (
    MAX_USERNAME_LENGTH,
    Passwords,
    clean_username,
    fold_username,
)
from services.access.throttle import LoginAttempt
from services.access.tokens import IssuedToken, issue_token
from services.database import transactional
from services.errors import BadInputError, ConflictError, UnauthenticatedError, found
from services.paging import Page, PageRequest, paginate
from services.text import clean_label

SIGN_IN_LIFETIME = timedelta(days=30)


class Accounts:
    def __init__(self, passwords: Passwords, guard: StreamGuard) -> None:
        self._passwords = passwords
        self._guard = guard

    async def login(self, username: str, password: str, address: str) -> IssuedToken:
        name = fold_username(username)[: MAX_USERNAME_LENGTH + 1]
        attempt = LoginAttempt(name, address)
        await attempt.begin()
        user = await User.get_or_none(username=name)
        matches = await self._passwords.matches(password, user.password_hash if user else None)
        if not (user and matches):
            raise UnauthenticatedError("The username or password is wrong.")
        await attempt.succeed()
        now = datetime.now(UTC)
        await Token.filter(user=user, kind=TokenKind.SIGN_IN, expires_at__lte=now).delete()
        return await issue_token(user, TokenKind.SIGN_IN, expires_at=now + SIGN_IN_LIFETIME)

    async def logout(self, actor: Actor) -> str:
        if actor.token.kind is not TokenKind.SIGN_IN:
            raise BadInputError(
                "Only a token from `login` can be signed out. End an API token with "
                "`revokeApiToken`, and ROOST_ADMIN_TOKEN by starting the server without it."
            )
        await self._revoke(actor.token)
        return actor.user.id

    async def create_user(
        self,
        actor: Actor,
        username: str,
        password: str,
        *,
        workspace_id: str | None,
        role: WorkspaceRole,
        is_admin: bool,
    ) -> User:
        workspace = await actor.managed_workspace(workspace_id, "create users")
        if is_admin:
            actor.require_admin("create another administrator", "isAdmin")
        user = User(
            username=clean_username(username),
            password_hash=await self._passwords.hash(password),
            is_admin=is_admin,
        )
        try:
            await _save_member(user, workspace.id, role)
        except IntegrityError:
            raise ConflictError(
                f"The username {user.username} is taken. Choose another.", field="username"
            ) from None
        return user

    async def users(self, actor: Actor, page: PageRequest) -> Page[User]:
        return await paginate(actor.users(), page)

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


@transactional
async def _save_member(user: User, workspace_id: str, role: WorkspaceRole) -> None:
    await user.save()
    await Membership.create(user=user, workspace_id=workspace_id, role=role)
