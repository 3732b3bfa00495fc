"""Issues and authenticates bearer tokens. Only a digest of each is stored."""

import hashlib
import secrets
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from models import Grant, Membership, Token, TokenKind, User
from services.access.actor import Actor
from services.common.errors import UnauthenticatedError
from services.storage.vault import mask

SIGN_IN_LIFETIME = timedelta(days=30)
SOCKET_TOKEN_LIFETIME = timedelta(seconds=60)
SOCKET_TOKEN_PREFIX = "roost-socket_"
LINK_CODE_LIFETIME = timedelta(minutes=15)
SINGLE_USE_KINDS = (TokenKind.SOCKET, TokenKind.LINK)  # these are no bearer tokens


@dataclass(frozen=True)
class IssuedToken:
    """A new token with its secret, which cannot be recovered later."""

    secret: str
    token: Token


def digest_of(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


async def issue_token(
    user: User,
    kind: TokenKind,
    *,
    name: str = "",
    expires_at: datetime | None = None,
    secret: str | None = None,
    parent_id: str | None = None,
) -> IssuedToken:
    secret = secret or f"roost_{secrets.token_urlsafe(32)}"
    token = await Token.create(
        user=user,
        kind=kind,
        name=name,
        digest=digest_of(secret),
        masked=mask(secret),
        expires_at=expires_at,
        parent_id=parent_id,
    )
    return IssuedToken(secret, token)


async def sign_in(user: User) -> IssuedToken:
    _refuse_if_shut_out(user)
    return await issue_token(
        user, TokenKind.SIGN_IN, expires_at=datetime.now(UTC) + SIGN_IN_LIFETIME
    )


async def issue_socket_token(actor: Actor) -> IssuedToken:
    return await issue_token(
        actor.user,
        TokenKind.SOCKET,
        expires_at=datetime.now(UTC) + SOCKET_TOKEN_LIFETIME,
        secret=SOCKET_TOKEN_PREFIX + secrets.token_urlsafe(32),
        parent_id=actor.token.id,
    )


async def redeem_socket_token(secret: str) -> str:
    """Consume a single-use socket token, and return the digest of its parent token."""
    token = await _consume(secret, TokenKind.SOCKET)
    if token and (parent := await Token.get_or_none(id=token.parent_id)):
        return parent.digest
    raise UnauthenticatedError(
        "This is no socket token, or it is used or expired. Get one with `createSocketToken`."
    )


async def issue_link_code(user: User) -> IssuedToken:
    """Issue the code of a one-time sign-in link. The user's earlier links stop working."""
    await Token.filter(user=user, kind=TokenKind.LINK).delete()
    return await issue_token(
        user,
        TokenKind.LINK,
        expires_at=datetime.now(UTC) + LINK_CODE_LIFETIME,
        secret=secrets.token_urlsafe(18),
    )


async def redeem_link_code(code: str) -> IssuedToken:
    """Consume the code of a one-time link, and sign its user in."""
    if token := await _consume(code, TokenKind.LINK):
        return await sign_in(await token.user)
    raise UnauthenticatedError(
        "This link has been used or has expired. Sign in with your password instead."
    )


async def _consume(secret: str, kind: TokenKind) -> Token | None:
    """Delete a valid single-use token. Of callers that race, only one gets it."""
    valid = Token.filter(digest=digest_of(secret), kind=kind, expires_at__gt=datetime.now(UTC))
    token = await valid.first()
    return token if token and await valid.delete() else None


async def authenticate(digest: str, address: str) -> Actor:
    token = await Token.filter(digest=digest).select_related("user").first()
    if (
        token is None
        or token.kind in SINGLE_USE_KINDS
        or (token.expires_at and token.expires_at <= datetime.now(UTC))
    ):
        raise UnauthenticatedError("This token is unknown, expired or revoked. Sign in again.")
    _refuse_if_shut_out(token.user)
    return await _with_rights(token, address)


async def actor_for(user_id: str) -> Actor | None:
    """Build an actor for background work: it has the user's rights, and no token or address."""
    user = await User.get_or_none(id=user_id)
    if user is None or user.is_shut_out:
        return None
    return await _with_rights(Token(user=user, kind=TokenKind.API), "")


def _refuse_if_shut_out(user: User) -> None:
    if user.is_deleting:
        raise UnauthenticatedError("This account has been deleted.")
    if user.banned_at:
        raise UnauthenticatedError("This account is banned. Ask an administrator.", reason="BANNED")


async def _with_rights(token: Token, address: str) -> Actor:
    roles = await Membership.filter(user_id=token.user_id).values_list("workspace_id", "role")
    grants = [] if token.user.is_admin else await Grant.filter(membership__user_id=token.user_id)
    granted = frozenset(grant.instance_id for grant in grants)
    return Actor(token.user, token, dict(roles), granted, address)
