import asyncio
import shutil
import subprocess

from services.adapters.npm import NODE, NPM
from tests.support.server import clean_environment

ENVIRONMENT = clean_environment()
ENVIRONMENT["PATH"] = f"{NODE.parent}:{ENVIRONMENT['PATH']}"


async def npm(folder, *arguments, **variables):
    options = {"cwd": folder, "env": ENVIRONMENT | variables, "capture_output": True, "text": True}
    done = await asyncio.to_thread(subprocess.run, [NODE, NPM, *arguments], **options)
    assert done.returncode == 0, done.stdout + done.stderr


async def installed_copy(repository, project, target):
    """Of a folder with a package.json, which finds the schema two levels up."""
    shutil.copytree(repository / project, target / project, ignore=lambda *_: ["node_modules"])
    shutil.copy(repository / "schema.graphql", target)
    await npm(target / project, "ci", "--ignore-scripts", "--no-audit", "--no-fund")
    return target / project
