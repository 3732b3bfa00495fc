"""In an update, a value is left alone, cleared with None, or replaced."""

from enum import Enum
from typing import Final, Literal, TypeAlias, TypeVar

T = TypeVar("T")


class _Unchanged(Enum):
    UNCHANGED = "unchanged"


UNCHANGED: Final = _Unchanged.UNCHANGED
Change: TypeAlias = T | Literal[_Unchanged.UNCHANGED] | None
