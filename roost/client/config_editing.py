"""Edits a config in the user's editor. An edit that is not saved is kept in a file."""

import os
import shlex
import signal
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from roost.client import configs
from roost.client.api import Api, ApiError
from roost.client.inputs import choose, read_text
from roost.client.login import login_file
from roost.client.output import CommandError, ExitCode, note, warn

COMMAND_NOT_FOUND = 127  # the shell's exit code


def edit(api: Api, instance: Any) -> Any:
    """Return the update, or None if nothing was changed."""
    base = configs.revision(api, instance)
    original = base["text"].encode()
    draft = _new_draft(instance["name"], original)
    try:
        update = _edit_until_saved(api, instance, base, draft)
    except BaseException:
        if draft.exists() and draft.read_bytes().strip() not in (original.strip(), b""):
            command = f"roost config set {instance['name']} {shlex.quote(str(draft))}"
            warn(f"Your edit is kept in {draft}. `{command}` saves it.")
        else:
            draft.unlink(missing_ok=True)
        raise
    draft.unlink()
    return update


def _edit_until_saved(api: Api, instance: Any, base: Any, draft: Path) -> Any:
    unchanged, should_edit = read_text(draft), True
    while True:
        if should_edit:
            _run_editor(draft)
        if (text := read_text(draft)) == unchanged:
            return None
        if not text.strip():
            raise CommandError("The file is empty, so nothing was saved.")
        try:
            return configs.save(api, instance, text, base["revision"])
        except CommandError as error:
            if isinstance(error, ApiError) and error.reason == "STALE_REVISION":
                base, should_edit = _settle_conflict(api, instance, base)
            elif error.exit_code is ExitCode.USAGE:
                note(str(error), colour="red")
                if choose("[e] Edit again  [q] Quit", ("edit", "quit")) != "edit":
                    raise CommandError("Nothing was saved.", ExitCode.USAGE) from None
                should_edit = True
            else:
                raise


def _settle_conflict(api: Api, instance: Any, base: Any) -> tuple[Any, bool]:
    """Return the revision that came between, and whether to open the editor again."""
    theirs = configs.revision(api, instance)
    author = theirs["author"]["username"] if theirs["author"] else "Roost or another user"
    warn(f"While you were editing, {author} saved this change:")
    note("\n".join(configs.difference(base, theirs)), colour="reset")
    question = "[e] Edit yours again  [r] Replace theirs with yours  [q] Quit"
    if (choice := choose(question, ("edit", "replace", "quit"))) in (None, "quit"):
        raise CommandError("Nothing was saved.")
    return theirs, choice == "edit"


def _new_draft(name: str, content: bytes) -> Path:
    """Make a file that only this user can read, in a place that outlasts a reboot."""
    folder = login_file().parent
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor, path = tempfile.mkstemp(".json5", f"{name}-", folder)
    with os.fdopen(descriptor, "wb") as file:
        file.write(content)
    return Path(path)


def _run_editor(draft: Path) -> None:
    editor = os.getenv("VISUAL") or os.getenv("EDITOR") or "vi"
    handler = signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is the editor's meanwhile
    try:
        code = subprocess.run(["sh", "-c", f'{editor} "$1"', "sh", draft]).returncode
    finally:
        signal.signal(signal.SIGINT, handler)
    if code == COMMAND_NOT_FOUND:
        raise CommandError(f"There is no editor {editor}. Name yours in EDITOR.", ExitCode.USAGE)
    if code:
        raise CommandError(f"The editor exited with code {code}, so nothing was saved.")
