"""What users say about themselves."""

import re
from datetime import UTC, date, datetime

from models import Theme, User
from services.access.actor import Actor
from services.common.errors import BadInputError
from services.common.field_rules import Rule, Values, assign, short_note
from services.common.inputs import clean_avatar
from services.common.text import trim


def _code(pattern: str, example: str) -> Rule:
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


_RULES: dict[str, Rule] = {
    "nickname": short_note,
    "given_name": short_note,
    "family_name": short_note,
    "avatar": lambda typed, _: clean_avatar(typed),
    "country_code": _code("[A-Z]{2}", "DE"),
    "date_of_birth": _birthday,
    "theme": lambda theme, _: theme or Theme.SYSTEM,
    "language": _language,
    "currency_code": _code("[A-Z]{3}", "EUR"),
}


async def update_profile(actor: Actor, values: Values) -> User:
    assign(actor.user, values, **_RULES)
    if values:
        await actor.user.save(update_fields=list(values))
    return actor.user
