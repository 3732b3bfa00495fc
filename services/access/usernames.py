"""Validates and normalizes usernames, and finds a user by one."""

import re
import unicodedata
from contextlib import suppress

from models import User
from services.access.emails import MAX_EMAIL_LENGTH, EmailAddress, typed_email
from services.common.errors import BadInputError
from services.common.text import trim

MAX_USERNAME_LENGTH = 128  # of one that is no email address


def fold_username(username: str) -> str:
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", trim(username)).casefold())


def clean_username(username: str) -> str:
    """Validate a new username. One with a dot after an @ must be an email address."""
    name = fold_username(username)
    if re.match(r"[^@]+@.*\.", name):
        return username_for(clean_email(username, "username"), "username")
    if 0 < len(name) <= MAX_USERNAME_LENGTH and all(map(_fits_username, name)):
        return name
    with suppress(ValueError):
        return username_for(typed_email(username), "username")
    raise BadInputError(
        f"A username is an email address, or has 1 to {MAX_USERNAME_LENGTH} letters, digits or "
        "any of . _ - + @.",
        field="username",
    )


def clean_email(typed: str, field: str) -> EmailAddress:
    try:
        return typed_email(typed)
    except ValueError as error:
        raise BadInputError(
            f"`{field}` must be one address, like ada@example.com. {error}", field=field
        ) from None


def username_for(address: EmailAddress, field: str) -> str:
    if len(name := fold_username(str(address))) > MAX_EMAIL_LENGTH:
        raise BadInputError(f"`{field}` is too long for a username.", field=field)
    return name


def spellings_of(typed: str) -> list[str]:
    """Return the usernames that someone may mean, with the one that they typed first."""
    names = [typed]
    if "@" in typed:
        with suppress(ValueError):
            names += typed_email(typed).spellings
    return [fold_username(name)[: MAX_EMAIL_LENGTH + 1] for name in names]


async def user_named(spellings: list[str]) -> User | None:
    users = await User.filter(username__in=spellings)
    return min(users, key=lambda user: spellings.index(user.username), default=None)


def _fits_username(character: str) -> bool:
    return character in "._-+@" or unicodedata.category(character)[0] in "LMN"
