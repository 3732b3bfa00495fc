"""The base model, id generation and shared field types."""

import base64
import secrets
import time
from datetime import datetime
from enum import StrEnum
from typing import Any, ClassVar, TypeVar, cast

import tortoise.models
from tortoise import fields
from tortoise.models import Model

ID_LENGTH = 40

Choice = TypeVar("Choice", bound=StrEnum)

# Turn off Tortoise's search of each model's source for `#:` comments. There are none, and the
# search would take a tenth of the server's start-up time.
vars(tortoise.models)["_get_comments"] = lambda _model: {}


def new_id(prefix: str) -> str:
    """Make an id that sorts by time of creation, so that lists can be paged by id alone."""
    return _id(prefix, time.time_ns() // 1000, secrets.token_bytes(8))


def first_id_at(prefix: str, moment: datetime) -> str:
    """Return an id that sorts before all those made from that moment on."""
    return _id(prefix, int(moment.timestamp() * 1e6), bytes(8))


def _id(prefix: str, microseconds: int, random: bytes) -> str:
    return f"{prefix}_{base64.b32hexencode(microseconds.to_bytes(7) + random).decode().lower()}"


def optional_id(*, db_index: bool = False) -> "fields.Field[str | None]":
    """A link that may be empty, or may lead to a row that is gone."""
    return fields.CharField(max_length=ID_LENGTH, null=True, db_index=db_index)


def optional_enum(choices: type[Choice]) -> "fields.Field[Choice | None]":
    field = fields.CharEnumField(choices, max_length=32, null=True)
    return cast("fields.Field[Choice | None]", field)


class EncryptedField(fields.TextField):
    """Holds what the vault has encrypted. A rotation of the secret key finds it by this class."""


class Entity(Model):
    """A row with a public id."""

    id_prefix: ClassVar[str]

    id = fields.CharField(max_length=ID_LENGTH, primary_key=True)
    created_at = fields.DatetimeField(auto_now_add=True)

    def __init__(self, **values: Any) -> None:
        super().__init__(**{"id": new_id(self.id_prefix), **values})

    def column_values(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._meta.db_fields}

    class Meta:
        abstract = True
