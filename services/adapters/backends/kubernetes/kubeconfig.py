"""Reads and merges kubeconfig files by kubectl's rules."""

import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml  # type: ignore[import-untyped,unused-ignore]

from services.common.loose_json import Json

Entry = dict[str, Any]

_KINDS = ("context", "cluster", "user")
_FILE_FIELDS = ("certificate-authority", "client-certificate", "client-key", "tokenFile")


class KubeconfigError(Exception):
    """The files cannot be used. The message quotes none of their secrets."""


@dataclass(frozen=True)
class Context:
    """A context with its cluster and user, whose paths have been made absolute."""

    name: str
    namespace: str | None
    cluster: Entry
    user: Entry = field(repr=False)


def read_context(paths: str, name: str | None = None) -> Context:
    """Read the named context, or else the current one. The first file to set a thing wins."""
    files = [Path(path).expanduser().absolute() for path in paths.split(os.pathsep) if path]
    documents = {file: _parse(file) for file in files if file.exists()}
    if not documents:
        raise KubeconfigError("there is no such file")
    if not any(documents.values()):
        raise KubeconfigError("it is empty")
    entries: dict[tuple[str, str], Entry] = {}
    for file, document in documents.items():
        name = name or document["current-context"].text()
        entries = _entries(file, document) | entries
    if not name:
        raise KubeconfigError("it sets no current-context")

    def find(kind: str, wanted: object) -> Entry:
        if (entry := entries.get((kind, str(wanted)))) is None:
            raise KubeconfigError(f"it has no {kind} named {wanted!r}")
        return entry

    context = find("context", name)
    cluster = find("cluster", context.get("cluster", ""))
    if "server" not in cluster:
        raise KubeconfigError(f"the cluster {context['cluster']!r} has no server")
    user = entries.get(("user", str(context.get("user"))), {})  # a proxy may need none
    return Context(name, context.get("namespace"), cluster, user)


def _parse(file: Path) -> Json:
    content = file.read_bytes()
    try:
        document = json.loads(content)  # which, unlike YAML, may be indented with tabs
    except ValueError:
        try:
            document = next(yaml.safe_load_all(content), None)
        except yaml.MarkedYAMLError as error:
            line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
            raise KubeconfigError(f"{file}{line}: {error.problem}") from None
        except yaml.YAMLError:
            raise KubeconfigError(f"{file} is not a text file") from None
    if not isinstance(document, dict | None):
        raise KubeconfigError(f"{file} does not hold a YAML mapping")
    return Json(document)


def _entries(file: Path, document: Json) -> dict[tuple[str, str], Entry]:
    entries: dict[tuple[str, str], Entry] = {}
    for kind in _KINDS:
        if not isinstance(document[f"{kind}s"].value, list | None):
            raise KubeconfigError(f"{file}: {kind}s must be a list")
        for item in document[f"{kind}s"]:
            name = str(item.get("name"))
            if (kind, name) in entries:
                raise KubeconfigError(f"{file} has two {kind}s named {name!r}")
            entry = {key: value for key in item[kind].names() if (value := item[kind].get(key))}
            entries[kind, name] = _with_absolute_paths(entry, file.parent)
    return entries


def _with_absolute_paths(entry: Entry, folder: Path) -> Entry:
    entry = entry | {key: str(folder / str(entry[key])) for key in _FILE_FIELDS if key in entry}
    command = Json(entry)["exec"]["command"].text()
    if os.sep in command:  # a bare name is looked up on PATH
        entry["exec"] = entry["exec"] | {"command": str(folder / command)}
    return entry
