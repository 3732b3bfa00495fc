"""Whether agents run the OpenClaw release that Roost is tested with."""

import asyncio
import os
import re
import tempfile
from collections.abc import Sequence

from services.adapters.npm import NODE
from services.adapters.openclaw.installer import OpenClawInstaller
from services.adapters.openclaw.package import OPENCLAW_VERSION, process_environment
from services.admin.doctor.findings import Finding, Verdict
from services.common.quantities import Resources

VERSION_SECONDS = 60
RELEASE = re.compile(r"\d{4}\.\d+\.\d+")


async def check_openclaw(installer: OpenClawInstaller) -> Finding:
    """Check the version of Roost's own OpenClaw, which every backend needs to validate configs."""
    if not installer.is_installed:
        detail = f"OpenClaw {OPENCLAW_VERSION} is not installed, so its first use waits for npm."
        return Finding("agent version", Verdict.WARNING, detail, "Run `roost prefetch`.")
    remedy = (
        f"Point ROOST_OPENCLAW_COMMAND at OpenClaw {OPENCLAW_VERSION}. Or unset it, delete any "
        f"openclaw-{OPENCLAW_VERSION} in the cache folder, and run `roost prefetch`."
    )
    try:
        version = await _version_of(installer.command)
    except OSError as error:
        detail = f"OpenClaw does not run: {str(error) or 'timed out'}."
        return Finding("agent version", Verdict.FAILED, detail, remedy)
    if version != OPENCLAW_VERSION:
        detail = f"OpenClaw is {version}, and Roost is tested with {OPENCLAW_VERSION}."
        return Finding("agent version", Verdict.WARNING, detail, remedy)
    return Finding("agent version", Verdict.OK, f"OpenClaw {version} runs here.")


def check_agent_image(image: str) -> Finding:
    tag = image.partition("@")[0].rpartition("/")[2].partition(":")[2]
    if OPENCLAW_VERSION in RELEASE.findall(tag):
        return Finding("agent image", Verdict.OK, f"{image} is tagged with the tested release.")
    return Finding(
        "agent image",
        Verdict.WARNING,
        f"{image} is not tagged {OPENCLAW_VERSION}, the OpenClaw that Roost is tested with.",
        "Build deploy/agent, and name it in ROOST_AGENT_IMAGE. `Instance.agentHealth.version` "
        "tells what an instance really runs.",
    )


async def _version_of(command: Sequence[str]) -> str:
    with tempfile.TemporaryDirectory() as home:  # so that the user's ~/.openclaw is left alone
        path = os.pathsep.join([str(NODE.parent), os.environ.get("PATH", os.defpath)])
        process = await asyncio.create_subprocess_exec(
            *command,
            "--version",
            cwd=home,
            env=process_environment(Resources()) | {"PATH": path, "HOME": home, "TMPDIR": home},
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.DEVNULL,
        )
        try:
            async with asyncio.timeout(VERSION_SECONDS):
                output, _ = await process.communicate()
        finally:
            if process.returncode is None:
                process.kill()
                await process.wait()
    release = RELEASE.search(output.decode(errors="replace"))
    if process.returncode or not release:
        raise ChildProcessError(f"`--version` gave no release, and exit code {process.returncode}")
    return release[0]
