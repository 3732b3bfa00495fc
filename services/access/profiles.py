"""Validates and stores the changes that users make to their own profiles."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime

from models import Theme, User
from services.access.actor import Actor
from services.common.changes import UNCHANGED, Change, given_or
from services.common.errors import BadInputError
from services.common.field_rules import Rule, short_note, updated
from services.common.inputs import clean_avatar
from services.common.text import trim


@dataclass(frozen=True, kw_only=True)
class ProfileChanges:
    """The fields of a profile. Each has the name of a column of `User`."""

    nickname: Change[str] = UNCHANGED
    given_name: Change[str] = UNCHANGED
    family_name: Change[str] = UNCHANGED
    avatar: Change[str] = UNCHANGED
    country_code: Change[str] = UNCHANGED
    date_of_birth: Change[date] = UNCHANGED
    theme: Change[Theme] = UNCHANGED
    language: Change[str] = UNCHANGED
    currency_code: Change[str] = UNCHANGED


def _code(pattern: str, example: str) -> Rule[str, str | None]:
    """Build a rule for an optional ISO code, which is stored in upper case."""

    def clean(typed: str | None, field: str) -> str | None:
        code = trim(typed or "").upper()
        if code and not re.fullmatch(pattern, code):
            raise BadInputError(f"`{field}` must be an ISO code, like {example}.", field=field)
        return code or None

    return clean


def _language(typed: str | None, field: str) -> str | None:
    tag = trim(typed or "").replace("_", "-").lower()
    if tag and not re.fullmatch("[a-z]{2,3}(-[a-z0-9]{2,8}){0,4}", tag):
        raise BadInputError(f"`{field}` must be a language tag, like de or pt-BR.", field=field)
    language, *rest = tag.split("-")
    cased = ({2: part.upper(), 4: part.title()}.get(len(part), part) for part in rest)
    return "-".join([language, *cased]) or None


def _birthday(day: date | None, field: str) -> date | None:
    if day and not date(1900, 1, 1) <= day <= datetime.now(UTC).date():
        raise BadInputError(f"`{field}` must lie between 1900 and today.", field=field)
    return day


_country = _code("[A-Z]{2}", "DE")
_currency = _code("[A-Z]{3}", "EUR")


async def update_profile(actor: Actor, changes: ProfileChanges) -> User:
    user = actor.user
    user.nickname = updated(user.nickname, changes.nickname, short_note, "nickname")
    user.given_name = updated(user.given_name, changes.given_name, short_note, "givenName")
    user.family_name = updated(user.family_name, changes.family_name, short_note, "familyName")
    user.avatar = updated(
        user.avatar, changes.avatar, lambda typed, _: clean_avatar(typed), "avatar"
    )
    user.country_code = updated(user.country_code, changes.country_code, _country, "countryCode")
    user.date_of_birth = updated(
        user.date_of_birth, changes.date_of_birth, _birthday, "dateOfBirth"
    )
    user.theme = given_or(changes.theme, user.theme) or Theme.SYSTEM
    user.language = updated(user.language, changes.language, _language, "language")
    user.currency_code = updated(
        user.currency_code, changes.currency_code, _currency, "currencyCode"
    )
    if given := [name for name, value in vars(changes).items() if value is not UNCHANGED]:
        await user.save(update_fields=given)
    return user
