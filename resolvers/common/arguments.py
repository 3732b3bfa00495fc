"""Arguments that several root fields have, and their conversion."""

from dataclasses import is_dataclass
from functools import cache
from typing import Annotated, TypeVar, get_args, get_type_hints

from strawberry import ID, UNSET

from schema.access.workspaces import OMIT_IF_SOLE_WORKSPACE
from schema.common.describe import arg
from services.common.changes import UNCHANGED, Change

T = TypeVar("T")

_field_types = cache(get_type_hints)

InstanceId = Annotated[ID, arg("The instance's id or name.")]
SessionId = Annotated[ID, arg("The session's id.")]
TurnId = Annotated[ID, arg("The turn's id.")]
UserId = Annotated[ID, arg("The user's id.")]
WorkspaceId = Annotated[ID | None, arg(OMIT_IF_SOLE_WORKSPACE)]
MaybeInstanceId = Annotated[ID | None, arg("An instance's id or name, instead of a workspace.")]
InWorkspace = Annotated[ID | None, arg("Only those in this workspace.")]
OnInstance = Annotated[ID | None, arg("Only those on the instance with this id or name.")]
ResumeAfter = Annotated[
    str | None,
    arg("The cursor of the last item that was handled. What follows comes once each, in order."),
]


def change(value: T | None) -> Change[T]:
    return UNCHANGED if value is UNSET else value


def sizes(given: object | None) -> dict[str, str | None]:
    return vars(given) if given else {}


def as_changes(kind: type[T], given: object, *, skip: str | None = None) -> T:
    """Convert an update's input to a service's dataclass. Omitted fields keep their defaults.

    `skip` names a field that the resolver passes separately. Any other field that the dataclass
    lacks is a `TypeError`, even if the caller omitted it.
    """
    return kind(**_arguments(kind, given, skip))


def as_new(kind: type[T], given: object, *, skip: str | None = None) -> T:
    """Convert like `as_changes`, for something new: null means the same as omitting a field."""
    arguments = _arguments(kind, given, skip)
    return kind(**{name: value for name, value in arguments.items() if value is not None})


def _arguments(kind: type, given: object, skip: str | None) -> dict[str, object]:
    types = _field_types(kind)
    values = {name: value for name, value in vars(given).items() if name != skip}
    if unknown := values.keys() - types.keys():
        raise TypeError(f"{kind.__name__} lacks {type(given).__name__}.{min(unknown)}.")
    return {
        name: _converted(value, types[name]) for name, value in values.items() if value is not UNSET
    }


def _converted(value: object, annotation: object) -> object:
    """Convert nested inputs to the dataclass that the annotation names."""
    if isinstance(value, list):
        return [_converted(item, annotation) for item in value]
    if is_dataclass(value):
        (kind,) = _dataclasses_in(annotation)
        return as_changes(kind, value)
    return value


def _dataclasses_in(annotation: object) -> list[type]:
    if isinstance(annotation, type) and is_dataclass(annotation):
        return [annotation]
    return [kind for part in get_args(annotation) for kind in _dataclasses_in(part)]
