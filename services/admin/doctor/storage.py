"""Checks the database, the secret key and the settings in it, and the broker."""

import asyncio
import secrets
from collections.abc import Callable
from pathlib import Path
from typing import Any

from models import Installation, Instance, ModelAccess
from services.admin.doctor.findings import Finding, Verdict
from services.admin.doctor.sandbox import check_confinement
from services.admin.operations import live_replicas
from services.admin.secret_key import key_checks_of, require_keys
from services.common.errors import SetupError, write_failure
from services.events.broker import TIMEOUT_SECONDS, check_broker_url, open_broker
from services.storage.database import database_errors, is_sqlite, open_database, postgres_url_of
from services.storage.settings import read_settings
from services.storage.vault import Vault
from services.storage.write_checks import require_room, require_writable

FIRST_START = "Run `roost serve`, which sets it up. If you expected data, check"


async def check_database(
    connection: dict[str, Any], vault: Callable[[], Vault], *, is_local: bool
) -> list[Finding]:
    place = connection["credentials"]
    if is_sqlite(connection):
        name, setting = f"SQLite at {place['file_path']}", "--data-dir and ROOST_DATABASE_URL"
        remedy = "Check that this OS user may write the file. If it is damaged, restore a backup."
        if not await asyncio.to_thread(Path(place["file_path"]).exists):  # opening would create it
            detail = "There is no SQLite database yet."
            return [Finding("database", Verdict.WARNING, detail, f"{FIRST_START} {setting}.")]
    else:
        name, setting = f"PostgreSQL at {postgres_url_of(connection)}", "ROOST_DATABASE_URL"
        remedy = f"Check that it runs, and the address, user, password and name in {setting}."
    try:
        async with open_database(connection, migrating=False):
            installation, replicas = await Installation.first(), await live_replicas()
            write_problem = await _write_problem()
            access = (
                [await _check_model_access(), await check_confinement(is_local=is_local)]
                if installation
                else []
            )
    except SetupError as error:
        if error.__cause__:
            return [Finding("database", Verdict.FAILED, f"{name}. {error}", remedy)]
        if "not set up" in str(error):
            detail = f"{name} is not set up for this version."
            return [Finding("database", Verdict.WARNING, detail, f"{FIRST_START} {setting}.")]
        return [Finding("database", Verdict.FAILED, f"{name} is refused.", str(error))]
    if write_problem:
        remedy = f"Make room on its disk, or make it writable. Otherwise check {setting}."
        findings = [Finding("database", Verdict.FAILED, f"{name}. {write_problem}", remedy)]
    else:
        detail = f"{name} is up to date. Servers running on it: {len(replicas)}."
        findings = [Finding("database", Verdict.OK, detail)]
    return [*findings, _check_key(installation, vault), *access] if installation else findings


async def _write_problem() -> str | None:
    try:
        await require_writable()
        await require_room()
    except database_errors() as error:
        return str(write_failure(error) or error) or "It does not answer."
    return None


async def _check_model_access() -> Finding:
    direct = await Instance.filter(model_access=ModelAccess.DIRECT).count()
    is_default = (await read_settings()).default_model_access is ModelAccess.DIRECT
    if not (direct or is_default):
        return Finding("model access", Verdict.OK, "Every instance calls its models through Roost.")
    return Finding(
        "model access",
        Verdict.ADVICE,
        f"Instances that hold the providers' keys and report their own usage: {direct}."
        + (" New ones will too." if is_default else ""),
        "Set `modelAccess: GATEWAY` with `updateInstance`, and `defaultModelAccess: GATEWAY` with "
        "`updateSettings`.",
    )


def _check_key(installation: Installation, vault: Callable[[], Vault]) -> Finding:
    try:
        require_keys(vault(), key_checks_of(installation))
    except SetupError as error:
        return Finding("secret key", Verdict.FAILED, "Secrets cannot be decrypted.", str(error))
    if installation.old_key_checks:
        detail = "A rotation is unfinished."
        return Finding("secret key", Verdict.WARNING, detail, "Run `roost rotate-key`.")
    return Finding("secret key", Verdict.OK, "It fits the database.")


async def check_broker(url: str, *, may_have_replicas: bool) -> Finding:
    try:
        check_broker_url(url)
    except SetupError as error:
        return Finding("broker", Verdict.FAILED, "Its URL is wrong.", str(error))
    if url.startswith("memory"):
        if may_have_replicas:
            detail = "It is in memory, so news takes up to 2 s to reach another replica."
            return Finding("broker", Verdict.WARNING, detail, "Unset ROOST_BROADCAST_URL.")
        return Finding("broker", Verdict.OK, "In memory, which is all that one server needs.")
    name = "Redis" if url.startswith("redis") else "PostgreSQL"
    try:
        await _echo(url)
    except Exception as error:  # each kind of broker has errors of its own
        return Finding(
            "broker",
            Verdict.FAILED,
            f"{name} carries no wake-ups: {str(error) or 'timed out'}",
            "Check that it runs, and ROOST_BROADCAST_URL, or ROOST_DATABASE_URL if that is unset.",
        )
    return Finding("broker", Verdict.OK, f"{name} carries wake-ups.")


async def _echo(url: str) -> None:
    heartbeat = secrets.token_hex(8)  # matches no topic, so it wakes no listener
    async with open_broker(url) as broker, asyncio.timeout(TIMEOUT_SECONDS):
        await broker.publish(heartbeat)
        while await broker.receive(TIMEOUT_SECONDS) != heartbeat:
            pass
