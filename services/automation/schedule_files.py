"""Schedules that an operator declares in a folder, one in each file."""

import asyncio
import hashlib
from dataclasses import dataclass, field
from pathlib import Path

import structlog
from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic.alias_generators import to_camel

from models import Installation, Schedule, ScheduleSource, User
from services.access.tokens import actor_for
from services.access.usernames import fold_username
from services.adapters.file_formats import plain_text
from services.adapters.file_formats.findings import UnreadableError
from services.adapters.openclaw.user_config import parse_config
from services.agents.roles import unmarked
from services.automation.assignments import hold
from services.automation.schedules import NewSchedule, Schedules
from services.common.cron_words import cron_warnings
from services.common.errors import BadInputError, RoostError, found
from services.common.slugs import slugify
from services.common.text import storable
from services.fleet.records import lock_instance
from services.storage.database import transactional

log = structlog.get_logger()

POLL_SECONDS = 5
MAX_FILE_BYTES = 256 << 10
SUFFIXES = (".json", ".json5")


class _Declaration(BaseModel):
    model_config = ConfigDict(extra="forbid", alias_generator=to_camel, populate_by_name=True)

    instance_id: str
    cron: str
    prompt: str
    username: str | None = None
    name: str | None = None
    description: str | None = None
    timezone: str = "UTC"
    agent_id: str | None = None
    role: str | None = None
    max_iterations: int = 48
    timeout_seconds: int = 3600
    max_failures: int = 3
    enabled: bool = True

    def to_schedule(self, default_name: str) -> NewSchedule:
        """Set every field, so that a key removed from the file resets to its default."""
        return NewSchedule(
            name=self.name or default_name,
            description=self.description,
            cron=self.cron,
            timezone=self.timezone,
            prompt=self.prompt,
            agent_id=self.agent_id,
            role=self.role,
            max_iterations=self.max_iterations,
            timeout_seconds=self.timeout_seconds,
            max_failures=self.max_failures,
            enabled=self.enabled,
        )


@dataclass
class ScheduleFiles:
    """Polls the folder and syncs its files to the stored schedules.

    Every replica reads the same folder, and the first to see a change applies it.
    """

    schedules: Schedules
    folder: Path | None
    _problems: dict[str, str] = field(default_factory=dict)

    async def run(self) -> None:
        await self._sync()
        while self.folder:
            await asyncio.sleep(POLL_SECONDS)
            await self._sync()

    async def _sync(self) -> None:
        try:
            files = await asyncio.to_thread(_read, self.folder) if self.folder else {}
        except OSError as error:  # do not treat an unreadable folder as empty
            self._log_problem(str(self.folder), str(error))
            return
        rows = {
            str(row.source_path): row for row in await Schedule.filter(source=ScheduleSource.FILE)
        }
        for name in sorted(rows.keys() - files.keys()) + sorted(files):
            try:
                if name not in files:
                    await self.schedules.remove(rows[name])
                elif name not in rows or rows[name].source_digest != _digest(files[name]):
                    await self._apply(name, files[name], rows.get(name))
                self._problems.pop(name, None)
            except RoostError as error:
                self._log_problem(name, str(error))

    async def _apply(self, name: str, content: bytes, old: Schedule | None) -> None:
        """Apply a new or changed file. A rejected file is retried at the next poll.

        A file that still names its deleted role is not retried, since a new role of that name
        would then enable the schedule again.
        """
        try:
            schedule = await self._declare(name, content)
        except RoostError as error:
            is_unknown_role = error.reason == "ROLE_NOT_FOUND"
            if (
                old
                and is_unknown_role
                and slugify(_parse(content).role or "") == unmarked(old.role)
            ):
                await Schedule.filter(id=old.id).update(source_digest=_digest(content))
                self._log_problem(name, str(error))
            else:
                raise
        else:
            _, doubt = plain_text.decode(content)
            for warning in filter(None, (doubt, *cron_warnings(schedule.cron))):
                log.warning("A schedule's file may be misread.", file=name, cause=warning)

    @transactional
    async def _declare(self, name: str, content: bytes) -> Schedule:
        declared = _parse(content)
        user_id = (await Installation.get()).first_admin_id
        if declared.username:
            user = await User.get_or_none(username=fold_username(declared.username)[:255])
            user_id = found(user, "user", "username").id
        actor = found(await actor_for(user_id), "user", "username")
        instance = await lock_instance(
            (await actor.instance(declared.instance_id, "instanceId")).id
        )
        new = declared.to_schedule(default_name=Path(name).stem)
        old = await Schedule.get_or_none(source_path=name)
        if old and (old.instance_id, old.user_id) == (instance.id, user_id):
            old = await hold(old)
            old.source_digest = _digest(content)
            return await self.schedules.change(old, new)
        if old:
            await self.schedules.remove(old)
        columns = {"source_path": name, "source_digest": _digest(content)}
        return await self.schedules.create_on(
            actor, instance.id, new, source=ScheduleSource.FILE, **columns
        )

    def _log_problem(self, name: str, problem: str) -> None:
        """Log a file's problem, unless it is the one last logged."""
        if self._problems.get(name) != problem:
            self._problems[name] = problem
            log.warning("A schedule's file is passed over.", file=name, cause=problem)


def _read(folder: Path) -> dict[str, bytes]:
    files = {}
    for path in folder.iterdir():
        if path.suffix.lower() in SUFFIXES and not path.name.startswith(".") and path.is_file():
            with path.open("rb") as file:
                files[storable(path.name)] = file.read(MAX_FILE_BYTES + 1)
    return files


def _parse(content: bytes) -> _Declaration:
    if len(content) > MAX_FILE_BYTES:
        raise BadInputError(f"It is over {MAX_FILE_BYTES >> 10} KiB.")
    try:
        given = parse_config(plain_text.decode(content)[0]).items()
        return _Declaration.model_validate(
            {key: value for key, value in given if value is not None}
        )
    except UnreadableError:
        raise BadInputError("It is not text.") from None
    except ValidationError as error:
        problems = (f"`{problem['loc'][0]}`: {problem['msg']}." for problem in error.errors())
        raise BadInputError(" ".join(problems)) from None


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
