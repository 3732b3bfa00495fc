"""Finds what a user has named, by its id or by its name."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from roost.client.api import Api, ApiError
from roost.client.output import CommandError, ExitCode, one_line
from roost.client.tables import local_time
from services.common.folding import fold

MAX_SHOWN_MATCHES = 10
INSTANCE_FIELDS = "id name displayName status statusReason ssh { state } workspace { id name }"


@dataclass(frozen=True)
class Kind:
    """A type of entity: the query that lists it, and the fields that can name one."""

    type: str
    list_field: str
    selection: str
    names: tuple[str, ...] = ("name",)
    is_searchable: bool = False
    noun: str = ""

    def find(self, api: Api, typed: str, **filters: object) -> Any:
        if is_id(typed) and (entity := api.node(self.type, typed.strip(), self.selection)):
            return entity
        if self.is_searchable:
            filters["search"] = _search_for(typed)
        return self.choose(typed, self.all(api, **filters))

    def all(self, api: Api, **filters: Any) -> Iterable[Any]:
        return api.nodes(self.list_field, self.selection, **filters)

    def choose(self, typed: str, candidates: Iterable[Any]) -> Any:
        """Return the one with this id or name. Case and accents count only to settle a tie."""
        noun, wanted = self.noun or self.type.lower(), " ".join(typed.split())
        matches = [each for each in candidates if fold(wanted) in map(fold, self._names_of(each))]
        matches = [each for each in matches if wanted in self._names_of(each)] or matches
        if not matches:
            raise CommandError(f"There is no {noun} {typed}.", ExitCode.NOT_FOUND)
        if len(matches) > 1:
            lines = [f"{len(matches):,} {noun}s are named {typed}. Name one by its id:"]
            lines += map(_describe, matches[:MAX_SHOWN_MATCHES])
            lines += ["…"] * (len(matches) > MAX_SHOWN_MATCHES)
            raise CommandError("\n  ".join(lines), ExitCode.USAGE)
        return matches[0]

    def _names_of(self, entity: Any) -> list[str]:
        return [" ".join(entity[key].split()) for key in ("id", *self.names) if entity[key]]


INSTANCE = Kind("Instance", "instances", INSTANCE_FIELDS, ("name", "displayName"))
WORKSPACE = Kind("Workspace", "workspaces", "id name createdAt", is_searchable=True)
USER = Kind(
    "User",
    "users",
    "id username email isAdmin bannedAt createdAt",
    names=("username", "email"),
    is_searchable=True,
)


def is_id(typed: str) -> bool:
    return bool(re.fullmatch("[a-z]+_[a-z0-9]{24,}", typed.strip()))


def find_instance(api: Api, typed: str, workspace_id: str | None = None) -> Any:
    """Find an instance by its id or name, or else by the name that people see."""
    with suppress(ApiError):  # several have that name, and the search below lists them
        instance = api.query("instance", INSTANCE_FIELDS, id=typed)
        if instance and workspace_id in (None, instance["workspace"]["id"]):
            return instance
    candidates = INSTANCE.all(api, search=_search_for(typed), workspaceId=workspace_id)
    return INSTANCE.choose(typed, candidates)


def workspace_id(api: Api, typed: str | None) -> str | None:
    return None if typed is None else WORKSPACE.find(api, typed)["id"]


def scope(api: Api, workspace: str | None, instance: str | None) -> dict[str, Any]:
    """Turn `--workspace` and `--instance` into the argument that narrows an operation."""
    within = workspace_id(api, workspace)
    if instance is None:
        return {"workspaceId": within}
    return {"instanceId": find_instance(api, instance, within)["id"]}


def instances_in_workspace(
    api: Api, workspace: str | None, names: list[str] | None
) -> tuple[str | None, list[Any]]:
    """Find instances that must share a workspace, which by default is that of the first."""
    within, instances = workspace_id(api, workspace), []
    for name in names or ():
        instances.append(find_instance(api, name, within))
        within = instances[0]["workspace"]["id"]
    return within, instances


def _search_for(name: str) -> str | None:
    """The start of a name, since a search may have only so many words."""
    return " ".join(name.split()[:4])[:100] or None


def _describe(entity: Any) -> str:
    places = (entity[key]["name"] for key in ("workspace", "instance") if entity.get(key))
    created = [local_time(entity["createdAt"])] if "createdAt" in entity else []
    return "  ".join([entity["id"], *map(one_line, places), *created])
