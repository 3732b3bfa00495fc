"""Backing up, restoring, and changing the secret key or a lost password."""

from collections.abc import Coroutine
from contextlib import AsyncExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer

from roost.commands import explaining_failure
from services.common.errors import SetupError

if TYPE_CHECKING:
    from roost.data_dir import DataDir
    from roost.settings import Settings

T = TypeVar("T")

app = typer.Typer()

DataDirOption = Annotated[Path | None, typer.Option(help="Where Roost keeps its data.")]


@app.command()
def backup(
    file: Annotated[Path, typer.Argument(help="The file to write.")],
    data_dir: DataDirOption = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
    with_instances: Annotated[
        bool, typer.Option("--with-instances", help="Include every instance's files.")
    ] = False,
) -> None:
    """Write all of Roost's data to a file. Servers may keep running."""
    from roost.commands.instance_archives import archives_of_instances
    from services.admin.backup.save import save_backup
    from services.storage.database import open_database

    async def run(settings: "Settings", data: "DataDir") -> None:
        async with AsyncExitStack() as held:
            database = _existing_database(settings, data)
            await held.enter_async_context(open_database(database, migrating=False))
            archives = {}
            if with_instances:
                archives = await held.enter_async_context(archives_of_instances(settings, data))
            count = await save_backup(file, overwrite=overwrite, archives=archives)
        key = "ROOST_SECRET_KEY" if settings.secret_key else data.secret_key_file
        typer.echo(f"Saved {count} rows to {file}.")
        typer.echo(f"The secret key is not in it, and a restore needs it: keep a copy of {key}.")
        if with_instances:
            typer.echo(f"It has the files of {len(archives)} instances.")
        else:
            typer.echo("Instances' own files are not in it either. Add them with --with-instances.")

    with explaining_failure():
        _run(run(*_locate(data_dir)))


@app.command()
def restore(
    file: Annotated[Path, typer.Argument(help="A file that `roost backup` wrote.")],
    data_dir: DataDirOption = None,
) -> None:
    """Load a backup into an empty database, SQLite or PostgreSQL."""
    from roost.storage import archive_stores_of, database_of, keys_of
    from services.admin.backup.load import load_backup
    from services.storage.vault import Vault

    with explaining_failure():
        settings, data = _locate(data_dir)
        vault = Vault(*keys_of(settings, data))
        store, *_ = archive_stores_of(settings, data)
        count = _run(load_backup(file, database_of(settings, data), vault, store))
        typer.echo(f"Restored {count} rows from {file}.")


@app.command()
def rotate_key(data_dir: DataDirOption = None) -> None:
    """Encrypt all secrets anew: with ROOST_SECRET_KEY, or else with a new secret.key."""
    from roost.storage import keys_of
    from services.admin.secret_key import rotate
    from services.admin.setup import is_set_up
    from services.storage.database import open_database
    from services.storage.vault import Vault

    async def run(settings: "Settings", data: "DataDir") -> None:
        if settings.secret_key and not settings.old_secret_key:
            raise SetupError(
                "Set ROOST_SECRET_KEY to the new key, and ROOST_OLD_SECRET_KEY to the former one."
            )
        # This takes the start-up lock, so no server can start during the rotation.
        async with open_database(_existing_database(settings, data)):
            if not await is_set_up():
                raise SetupError("This database has no data to encrypt.")
            keys = keys_of(settings, data)
            if settings.secret_key:
                count = await rotate(Vault(*keys))
                former = "ROOST_OLD_SECRET_KEY"
            else:
                count = await rotate(Vault(data.next_secret_key(), *keys))
                former = str(data.switch_to_next_secret_key())
        typer.echo(f"Encrypted {count} secrets anew. Make a new backup, and keep the new key.")
        typer.echo(f"Only earlier backups still need {former}.")

    with explaining_failure():
        _run(run(*_locate(data_dir)))


@app.command()
def reset_password(
    username: Annotated[str, typer.Argument(help="Whose password is lost.")] = "admin",
    data_dir: DataDirOption = None,
) -> None:
    """Give a user a new random password, from the server's machine. Servers may keep running."""
    from services.access.recovery import recover_account
    from services.admin.setup import ADMIN_USERNAME
    from services.storage.database import open_database

    async def run(settings: "Settings", data: "DataDir") -> None:
        async with open_database(_existing_database(settings, data), migrating=False):
            user, password = await recover_account(username, settings.password_hash_mib)
        if user.username == ADMIN_USERNAME:
            data.admin_password_file.unlink(missing_ok=True)
        typer.echo(f"Sign in as {user.username}, with this password:", err=True)
        typer.echo(password)

    with explaining_failure():
        _run(run(*_locate(data_dir)))


def _run(work: Coroutine[Any, Any, T]) -> T:
    import asyncio

    return asyncio.run(work)


def _locate(data_dir: Path | None) -> tuple["Settings", "DataDir"]:
    from roost.data_dir import DataDir
    from roost.settings import load_settings

    settings = load_settings(data_dir=data_dir)
    return settings, DataDir(settings.data_dir)


def _existing_database(settings: "Settings", data: "DataDir") -> dict[str, Any]:
    from roost.storage import database_of

    database = database_of(settings, data)
    if (file := database["credentials"].get("file_path")) and not Path(file).exists():
        raise SetupError(f"There is no database at {file}. Check --data-dir.")
    return database
