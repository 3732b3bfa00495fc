"""`roost cp`: copies files and folders to and from an instance's workspace."""

import os
import posixpath
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import typer

from roost.client.api import SLOW_TIMEOUT_SECONDS, Api, ApiError
from roost.client.app import ClientApp
from roost.client.downloads import require_free, safe_name, save, write_to_output
from roost.client.inputs import STANDARD_INPUT
from roost.client.lookup import find_instance
from roost.client.options import Force
from roost.client.output import CommandError, ExitCode, note, one_line, warn
from roost.client.progress import progress
from roost.client.tables import byte_size, counted
from roost.client.uploads import opened, require_utf8, send_file, size_of, walk

app = ClientApp()

ENTRY = "path name kind size url"
STANDARD_OUTPUT = "-"
_REMOTE = re.compile("([^/:.~][^/:]*):(.*)", re.DOTALL)


@app.command("cp")
def copy(
    source: Annotated[str, typer.Argument(help="A local path, INSTANCE:PATH, or - for a pipe.")],
    target: Annotated[str, typer.Argument(help="The same, on the other side.")],
    recursive: Annotated[
        bool, typer.Option("--recursive", "-r", "-R", help="Copy a folder, with all in it.")
    ] = False,
    force: Force = False,
) -> None:
    """Copy a file or a folder to or from an instance's workspace."""
    from_remote, to_remote = _REMOTE.fullmatch(source), _REMOTE.fullmatch(target)
    if not (remote := from_remote or to_remote) or (from_remote and to_remote):
        raise CommandError(
            "Write one side as INSTANCE:PATH, and the other as a local path. "
            "A local path with a colon needs ./ in front.",
            ExitCode.USAGE,
        )
    require_utf8(remote[2])
    api = Api(timeout=SLOW_TIMEOUT_SECONDS)
    copying = _Copying(api, find_instance(api, remote[1]), recursive, force)
    if from_remote:
        count, size = copying.download(remote[2], target)
    else:
        count, size = copying.upload(source, remote[2])
    if target != STANDARD_OUTPUT:
        note(f"Copied {counted(count, 'file')} ({byte_size(size)}).")


@dataclass(frozen=True)
class _Copying:
    """Each direction checks every target before it copies, and returns the count and the bytes."""

    api: Api
    instance: Any
    recursive: bool
    force: bool

    def download(self, path: str, target: str) -> tuple[int, int]:
        if not (top := self._entry(path)):
            raise CommandError(f"{self.instance['name']} has no file {path}.", ExitCode.NOT_FOUND)
        is_folder = top["kind"] == "FOLDER"
        if obstacle := _obstacle_to(top):
            raise CommandError(f"{path} cannot be copied, since {obstacle}.", ExitCode.USAGE)
        self._check_folder(path or "The workspace", is_folder, is_piped=target == STANDARD_OUTPUT)
        if target == STANDARD_OUTPUT:
            write_to_output(self.api.download(top["url"]))
            return 1, int(top["size"])
        place = Path(target)
        if (place.is_dir() or target.endswith("/")) and top["name"]:
            place /= safe_name(top["name"])
        elif is_folder:
            place = place.resolve()  # a link that the user has named is followed
        plan = self._plan_download(top, place)
        files = {local: entry for local, entry in plan.items() if entry["kind"] == "FILE"}
        size, failures = sum(int(entry["size"]) for entry in files.values()), []
        with progress(top["name"] or self.instance["name"], size) as meter:
            place.parent.mkdir(parents=True, exist_ok=True)
            for local, entry in plan.items():
                if local not in files:
                    local.mkdir(exist_ok=True)
                    continue
                try:
                    save(local, meter(self.api.download(entry["url"])), force=self.force)
                except ApiError as error:  # such as of a file that the agent has just deleted
                    if not is_folder or error.exit_code is ExitCode.UNAVAILABLE:
                        raise
                    failures.append(f"{one_line(entry['path'])}: {error}")
        if failures:
            summary = f"{len(failures):,} of {counted(len(files), 'file')} could not be copied:"
            raise CommandError("\n  ".join([summary, *failures]))
        return len(files), size

    def upload(self, source: str, path: str) -> tuple[int, int]:
        local, is_piped = Path(source), source == STANDARD_INPUT
        is_folder = not is_piped and local.is_dir()
        self._check_folder(source, is_folder, is_piped=False)
        there = self._entry(path)
        if path.endswith("/") or (there and there["kind"] == "FOLDER"):
            if is_piped:
                raise CommandError("Name the file to write, as INSTANCE:NAME.", ExitCode.USAGE)
            if posixpath.basename(source.rstrip("/")) not in (".", ".."):  # else its contents
                require_utf8(local.name)
                there = self._entry(path := posixpath.join(path, local.name))
        path = posixpath.normpath(f"/{path.lstrip('/')}")
        self._check_replacing(there, is_folder)
        if is_folder:
            return self._upload_folder(local, path, exists=bool(there))
        with opened(source) as file, progress(local.name, size := size_of(file)) as meter:
            send_file(self.api, "PUT", self._route(path), file, meter)
        return 1, size

    def _plan_download(self, top: Any, place: Path) -> dict[Path, Any]:
        """Choose each entry's local path, with each folder before its contents."""
        plan, pending = {}, [(top, place)]
        while pending:
            entry, local = pending.pop()
            if local in plan:
                raise CommandError(f"Two files would be saved as {local}. Copy them one by one.")
            if obstacle := _obstacle_to(entry):
                warn(f"{one_line(entry['path'])} is left out, since {obstacle}.")
                continue
            if entry["kind"] == "FILE":
                require_free(local, self.force)
            elif local.is_symlink() or (os.path.lexists(local) and not local.is_dir()):
                raise CommandError(f"{local} exists, and is a link or no folder.")
            else:
                children = self._children(entry["path"])
                pending += [(child, local / safe_name(child["name"])) for child in children]
            plan[local] = entry
        return plan

    def _upload_folder(self, folder: Path, path: str, *, exists: bool) -> tuple[int, int]:
        plan = {folder: path}
        for local in walk(folder):
            plan[local] = posixpath.join(plan[local.parent], local.name)
        existing: dict[Path, Any] = {}
        for local, remote in plan.items():
            self._check_replacing(existing.get(local), local.is_dir())
            if local.is_dir() and (local in existing or (exists and local == folder)):
                existing |= {local / child["name"]: child for child in self._children(remote)}
        files = {local: self._route(plan[local]) for local in plan if not local.is_dir()}
        size, parents = (
            sum(local.stat().st_size for local in files),
            {p.parent for p in plan if p != folder},
        )
        with progress(folder.resolve().name, size) as meter:
            for local, remote in plan.items():
                if local in files:
                    with opened(local.absolute()) as file:
                        send_file(self.api, "PUT", files[local], file, meter)
                elif local not in parents and remote != "/":  # a file's upload makes its folders
                    where = {"instanceId": self.instance["id"], "path": remote}
                    self.api.mutate("createInstanceFolder", "path", **where)
        return len(files), size

    def _check_folder(self, name: str, is_folder: bool, *, is_piped: bool) -> None:
        if is_folder and is_piped:
            raise CommandError(f"{name} is a folder, which cannot go to a pipe.", ExitCode.USAGE)
        if is_folder and not self.recursive:
            raise CommandError(f"{name} is a folder. Pass `-r` to copy it.", ExitCode.USAGE)

    def _check_replacing(self, there: Any, is_folder: bool) -> None:
        if not there or (is_folder and there["kind"] == "FOLDER"):
            return
        name = f"{self.instance['name']}:{there['path']}"
        if is_folder or there["kind"] == "FOLDER":
            raise CommandError(f"{name} exists, and only one of the two is a folder.")
        if not self.force:
            raise CommandError(f"{name} exists. Pass `--force` to replace it.")

    def _entry(self, path: str) -> Any:
        return self.api.query("instanceFile", ENTRY, instanceId=self.instance["id"], path=path)

    def _children(self, path: str) -> Iterator[Any]:
        return self.api.nodes("instanceFiles", ENTRY, instanceId=self.instance["id"], path=path)

    def _route(self, path: str) -> str:
        return f"/instances/{self.instance['id']}/files{quote(path)}"


def _obstacle_to(entry: Any) -> str | None:
    """Why an entry cannot be downloaded, if it cannot."""
    if entry["kind"] not in ("FILE", "FOLDER"):
        return "it is a link or no plain file"
    if entry["kind"] == "FILE" and not entry["url"]:
        return "its name holds a guarded credential"
    return None
