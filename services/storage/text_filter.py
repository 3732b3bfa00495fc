"""The `search` argument of lists."""

from typing import Any, TypeVar

from tortoise.expressions import Q, RawSQL
from tortoise.models import Model
from tortoise.queryset import QuerySet

from models import (
    Agent,
    Channel,
    Instance,
    Issue,
    Loop,
    Project,
    Schedule,
    Session,
    Task,
    User,
    Webhook,
    Workspace,
)
from services.common.errors import BadInputError
from services.common.folding import fold
from services.common.text import MAX_LABEL_LENGTH
from services.storage.folding import folded_sql

Row = TypeVar("Row", bound=Model)

MAX_WORDS = 10

_SEARCHED_COLUMNS: dict[type[Model], tuple[str, ...]] = {
    Agent: ("name", "display_name"),
    Channel: ("name",),
    Instance: ("name", "display_name"),
    Issue: ("title",),
    Loop: ("goal",),
    Project: ("title", "slug"),
    Schedule: ("name",),
    Session: ("title",),
    Task: ("title",),
    User: ("username", "email", "nickname", "given_name", "family_name"),
    Webhook: ("name",),
    Workspace: ("name",),
}


def matching(rows: QuerySet[Row], search: str | None) -> QuerySet[Row]:
    """Keep the rows in which each word of the search is part of a searched column."""
    if not (words := _words_of(search or "")):
        return rows
    table = rows.model._meta.db_table
    text = " || ' ' || ".join(
        f"""COALESCE("{table}"."{column}", '')""" for column in _SEARCHED_COLUMNS[rows.model]
    )
    searched: Any = RawSQL(folded_sql(text))
    return rows.annotate(searched=searched).filter(*(Q(searched__contains=word) for word in words))


def _words_of(search: str) -> list[str]:
    if len(search) > MAX_LABEL_LENGTH:
        raise BadInputError(
            f"`search` has {len(search)} characters. Shorten it to {MAX_LABEL_LENGTH}.",
            field="search",
        )
    words = list(dict.fromkeys(fold(search).split()))
    if len(words) > MAX_WORDS:
        raise BadInputError(
            f"`search` has {len(words)} words. Give {MAX_WORDS} at most.", field="search"
        )
    return words
