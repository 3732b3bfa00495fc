"""Bearer tokens: making one, and finding out whose it is. Only a digest is stored."""

import hashlib
import secrets
from dataclasses import dataclass
from datetime import UTC, datetime

from models import Grant, Membership, Token, TokenKind, User
from services.access.actor import Actor
from services.errors import UnauthenticatedError
from services.vault import mask


@dataclass(frozen=True)
class IssuedToken:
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
) -> IssuedToken:
    secret = secret or f"roost_{secrets.token_urlsafe(32)}"
    token = await Token.create(
        user=user,
        kind=kind,
        name=name,
        digest=digest_of(secret),
        masked=mask(secret),
        expires_at=expires_at,
    )
    return IssuedToken(secret, token)


async def authenticate(digest: str, address: str) -> Actor:
    token = await Token.filter(digest=digest).select_related("user").first()
    if token is None or (token.expires_at and token.expires_at <= datetime.now(UTC)):
        raise UnauthenticatedError("This token is unknown, expired or revoked. Sign in again.")
    return await _with_rights(token, address)


async def actor_for(user_id: str) -> Actor | None:
    """For work that is done in a user's absence: it has their rights, and no token or address."""
    user = await User.get_or_none(id=user_id)
    return await _with_rights(Token(user=user, kind=TokenKind.API), "") if user else None


async def _with_rights(token: Token, address: str) -> Actor:
    roles = await Membership.filter(user_id=token.user_id).values_list("workspace_id", "role")
    grants = [] if token.user.is_admin else await Grant.filter(membership__user_id=token.user_id)
    granted = frozenset(grant.instance_id for grant in grants)
    return Actor(token.user, token, dict(roles), granted, address)
