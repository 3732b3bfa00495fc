"""Reads an OpenClaw home or backup for an import. It never writes there."""

import re
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, suppress
from io import StringIO
from pathlib import Path, PurePosixPath
from typing import IO, Any
from urllib.parse import quote

import pyjson5
from dotenv import dotenv_values

from services.adapters.file_formats import plain_text
from services.adapters.file_formats.findings import UnreadableError
from services.adapters.model_apis.vendors import KEY_VARIABLES
from services.adapters.openclaw.config import Config, merge
from services.adapters.openclaw.user_config import locate_problem
from services.adapters.volumes.pack import packing
from services.common.errors import SetupError
from services.common.loose_json import Json

MAX_INCLUDE_DEPTH = 10
MAX_SEARCH_DEPTH = 3

_CONFIG_NAMES = ("openclaw.json", "openclaw.json5", "clawdbot.json", "moltbot.json")
_FORMER_HOME = re.compile(r"(?:.*/)?\.(?:openclaw|clawdbot|moltbot)[^/]*/(.+)")
_AGENT_ID = re.compile("[a-z0-9][a-z0-9_-]*")
_NOT_IMPORTED = {
    "agents": "conversations, and the logins of subscriptions",
    "credentials": "the logins and pairings of channels",
    "cron": "scheduled jobs, which `createSchedule` can make again",
    "devices": "paired devices",
    "extensions": "plugins",
    "identity": "the former gateway's identity",
    "media": "files from conversations",
    "memory": "the search index of the memory files, which is made anew",
    "state": "the former gateway's identity, scheduled jobs and logins",
}


class OpenClawHome:
    """`folders` maps each path in the import's archive to the folder that fills it."""

    def __init__(self, source: Path, *, is_unpacked: bool, config_file: Path | None = None) -> None:
        self.keys: dict[str, str] = {}
        self.left_behind: list[str] = []
        self._source, self._is_unpacked = source, is_unpacked
        self._payload: Path | None = None  # under which a backup has its files, by absolute path
        self.state, own_file = self._locate()
        self._read = {own_file}
        self.config: Config = self._read_config(config_file or own_file, own_file.parent, 0)
        self.folders = dict(self._find_folders())
        self._read_keys()
        self._list_the_rest()

    def pack(self, output: IO[bytes], max_bytes: int) -> tuple[int, int]:
        """Write the archive of an import, and return how many files and bytes it holds."""
        with packing(output, max_bytes) as packer, tempfile.TemporaryDirectory() as empty:
            for name, folder in {
                "state": Path(empty),
                "workspace": Path(empty),
                **self.folders,
            }.items():
                # A workspace can hold the home itself, with all its secrets.
                is_around = self.state.is_relative_to(folder) and self.state != folder
                home = f"{name}/{self.state.relative_to(folder)}" if is_around else None
                packer.add_folder(str(folder), name, {home}.__contains__)
        self.left_behind += packer.report()["warnings"]
        return packer.files, packer.content_size

    def _locate(self) -> tuple[Path, Path]:
        """Find the state folder and the config file."""
        for manifest in (
            *self._source.glob("manifest.json"),
            *self._source.glob("*/manifest.json"),
        ):
            if (payload := manifest.with_name("payload")).is_dir():
                self._payload, paths = payload, Json.parse(manifest.read_bytes())["paths"]
                state, file = (
                    self._in_backup(paths[key].text()) for key in ("stateDir", "configPath")
                )
                if file and file.is_file():
                    return state if state and state.is_dir() else file.parent, file
        for depth in range(MAX_SEARCH_DEPTH + 1):
            for name in _CONFIG_NAMES:
                if len(files := list(self._source.glob("*/" * depth + name))) > 1:
                    raise SetupError(f"There are several homes, as {files[0].parent}. Name one.")
                if files:
                    return files[0].parent.resolve(), files[0]
        raise SetupError("That has no openclaw.json. Name an OpenClaw home, such as ~/.openclaw.")

    def _in_backup(self, path: str) -> Path | None:
        parts = PurePosixPath(path.replace("\\", "/")).parts
        if self._payload is None or not parts or ".." in parts:
            return None
        if parts[0] == "/":
            return self._payload.joinpath("posix", *parts[1:]).resolve()
        return self._payload.joinpath("windows", parts[0].rstrip(":").upper(), *parts[1:]).resolve()

    def _read_config(self, file: Path, folder: Path, depth: int) -> Any:
        try:
            parsed = pyjson5.decode(text := _text_of(file), maxdepth=64)
        except pyjson5.Json5Exception as error:
            problem = locate_problem(text, str(error.message))
            raise SetupError(f"{file} is not valid JSON5: {problem}.") from None
        config = self._with_includes(parsed, folder, depth)
        if not (depth or isinstance(config, dict)):
            raise SetupError(f"{file} must hold an object, in braces.")
        return config

    def _with_includes(self, value: Any, folder: Path, depth: int) -> Any:
        if isinstance(value, list):
            return [self._with_includes(item, folder, depth) for item in value]
        if not isinstance(value, dict):
            return value
        named = value.pop("$include", [])
        parts = []
        for name in named if isinstance(named, list) else [named]:
            file = (folder / str(name)).resolve()
            if depth >= MAX_INCLUDE_DEPTH or not file.is_relative_to(self._source.resolve()):
                raise SetupError(f"The config includes {name}, which is outside it or in a circle.")
            self._read.add(file)
            parts.append(self._read_config(file, file.parent, depth + 1))
        if len(parts) == 1 and not value:
            return parts[0]
        whole: Config = {}
        for part in (*parts, {k: self._with_includes(v, folder, depth) for k, v in value.items()}):
            if not isinstance(part, dict):
                raise SetupError(f"The config includes {named} beside other keys, but no object.")
            whole = merge(whole, part)
        return whole

    def _find_folders(self) -> Iterator[tuple[str, Path]]:
        agents = Json(self.config)["agents"]
        entries = {name: agents["entries"][name] for name in agents["entries"].names()}
        entries |= {agent["id"].text().strip().lower(): agent for agent in agents["list"]}
        shared = agents["defaults"]["workspace"].text() or "~/.openclaw/workspace"
        # An agent with no workspace of its own has the shared one, if it is the default agent.
        default = next((n for n, e in entries.items() if e["default"]), next(iter(entries), "main"))
        for name, entry in ({"main": Json()} | entries).items():
            usual = shared if name in ("main", default) else f"~/.openclaw/workspace-{name}"
            written = entry["workspace"].text()
            folder = self._find_folder(written or usual)
            folder = folder or (None if written else self._find_folder(f"{shared}/{name}"))
            if folder and _AGENT_ID.fullmatch(name):
                yield "workspace" if name == "main" else f"workspace/agents/{name}", folder
            else:
                self.left_behind.append(
                    f"The workspace of {name}, {written or usual}, is not here."
                )
        if (self.state / "skills").is_dir():
            yield "state/skills", (self.state / "skills").resolve()

    def _find_folder(self, written: str) -> Path | None:
        """Find a folder that the config names by its path on the former machine."""
        path = written.replace("\\", "/").rstrip("/")
        within = _FORMER_HOME.fullmatch(path)
        candidates = [
            self._in_backup(path),
            self.state / within[1] if within else None,
            self.state.parent / path[2:] if path.startswith("~/") else self.state / path,
            self.state / path.rpartition("/")[2],
        ]
        for folder in (each.resolve() for each in candidates if each and each.is_dir()):
            # An archive may be a stranger's, so it cannot name a folder of this machine.
            if folder != self.state and (
                not self._is_unpacked or folder.is_relative_to(self._source)
            ):
                return folder
        return None

    def _read_keys(self) -> None:
        if (file := self.state / ".env").is_file():
            self._read.add(file)
            variables = dotenv_values(stream=StringIO(_text_of(file)), interpolate=False)
            self.keys = {name: value for name, value in variables.items() if value}
        for store in self._auth_stores():
            for name in store["profiles"].names():
                self._take_profile(name, store["profiles"][name])

    def _take_profile(self, name: str, profile: Json) -> None:
        provider, key = profile["provider"].text(), profile["key"].text()
        if profile["type"].value != "api_key" or not key:
            self.left_behind.append(f"The login {name} is no API key. Give the instance one.")
            return
        known = (variable for variable, vendor in KEY_VARIABLES.items() if vendor == provider)
        variable = next(known, f"{re.sub('[^A-Z0-9]', '_', provider.upper())}_API_KEY")
        if self.keys.setdefault(variable, key) != key:
            self.left_behind.append(f"The key {name} is a second one for {variable}.")
        elif isinstance(entry := Json(self.config)["models"]["providers"][provider].value, dict):
            entry.setdefault("apiKey", f"${{{variable}}}")

    def _auth_stores(self) -> Iterator[Json]:
        shared = (
            "SELECT value_json FROM config_machine_state WHERE state_key = 'authProfiles.store'"
        )
        yield from self._stored_in(self.state / "state" / "openclaw.sqlite", shared)
        for agent in sorted(
            self.state.glob("agents/*/agent"), key=lambda p: p.parent.name != "main"
        ):
            own = "SELECT store_json FROM auth_profile_store"
            yield from self._stored_in(agent / "openclaw-agent.sqlite", own)
            if (file := agent / "auth-profiles.json").is_file():
                yield Json.parse(_text_of(file))

    def _stored_in(self, database: Path, query: str) -> list[Json]:
        """Query a copy if the database has a write-ahead log, which SQLite would write beside."""
        if not database.is_file():
            return []
        with tempfile.TemporaryDirectory() as scratch:
            address = f"file:{quote(str(database))}?immutable=1"
            if (log := Path(f"{database}-wal")).is_file():
                shutil.copy(log, scratch)
                address = f"file:{quote(shutil.copy(database, scratch))}"
            try:
                with closing(sqlite3.connect(address, uri=True)) as connection:
                    return [Json.parse(text) for (text,) in connection.execute(query)]
            except sqlite3.Error as error:
                if "no such table" not in str(error):
                    self.left_behind.append(f"Any keys in {database.name} cannot be read: {error}.")
        return []

    def _list_the_rest(self) -> None:
        taken = {path.resolve() for path in (*self._read, *self.folders.values())}
        for path in sorted(self.state.iterdir()):
            if path.resolve() not in taken:
                what = _NOT_IMPORTED.get(path.name)
                self.left_behind.append(f"{path.name}, with {what}." if what else path.name)


def _text_of(file: Path) -> str:
    with suppress(UnreadableError):
        text, doubt = plain_text.decode(file.read_bytes())
        if doubt:
            raise SetupError(f"Save {file} as UTF-8. {doubt}")
        return text
    raise SetupError(f"{file} is not text.")


def remove_path(config: Config, path: str) -> None:
    """Remove a dotted path from a config. An agent is found by its id, in either form."""
    section: Any = config
    *parents, last = path.split(".")
    listed = Json(config)["agents"]["list"]
    if parents[:2] == ["agents", "entries"] and len(parents) > 2 and listed:
        ids = [agent["id"].text().strip().lower() for agent in listed]
        parents[1:3] = "list", str(ids.index(parents[2]) if parents[2] in ids else len(ids))
    try:
        for name in parents:
            section = section[int(name) if isinstance(section, list) else name]
        del section[int(last) if isinstance(section, list) else last]
    except (LookupError, TypeError, ValueError):
        raise SetupError(f"The config has no {path}.") from None
