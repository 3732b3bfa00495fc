"""`Change`, the type of an input's field that is left alone, cleared with None, or replaced.

An input for something new may extend the dataclass of its changes. It makes an inherited field
required by declaring it again with `= field()`, which drops the inherited default.
"""

from enum import Enum
from typing import Final, Literal, TypeAlias, TypeVar

T = TypeVar("T")
Fallback = TypeVar("Fallback")


class _Unchanged(Enum):
    UNCHANGED = "unchanged"


UNCHANGED: Final = _Unchanged.UNCHANGED
Change: TypeAlias = T | Literal[_Unchanged.UNCHANGED] | None


def given_or(change: Change[T], fallback: Fallback) -> T | Fallback | None:
    """Return the given value, which may be None, or the fallback if the field was left out."""
    return fallback if change is UNCHANGED else change


def unless_none(value: T | None) -> Change[T]:
    """Make a change from a value where None means "left out", and not "clear"."""
    return UNCHANGED if value is None else value
