"""Checks whether local instances can be sandboxed, and whether they are."""

import asyncio

from models import EgressMode, Instance
from services.adapters.backends.local.bubblewrap import Bubblewrap
from services.adapters.backends.local.memory_limit import delegated_cgroup
from services.admin.doctor.findings import Finding, Verdict
from services.storage.settings import read_settings


async def check_sandbox(bubblewrap: Bubblewrap) -> Finding:
    if problem := await asyncio.to_thread(bubblewrap.probe):
        detail = "There is none, so agents run as this OS user."
        return Finding("sandbox", Verdict.ADVICE, detail, problem)
    how = "a cgroup" if delegated_cgroup() else "watching it, as this user has no cgroup"
    detail = f"It works. Memory is limited by {how}. CPU, disk and processes are not limited."
    return Finding("sandbox", Verdict.OK, detail)


async def check_confinement(*, is_local: bool) -> Finding:
    """Find what an upgraded installation has yet to switch. It needs an open database."""
    settings = await read_settings()
    if is_local:
        loose, is_default = Instance.filter(is_sandboxed=False), not settings.sandboxes_by_default
        what = "without a sandbox"
        remedy = (
            "Set `isolation: SANDBOX` with `updateInstance`, and `defaultIsolation: SANDBOX` and "
            "`defaultEgressMode: PUBLIC` with `updateSettings`."
        )
    else:
        loose = Instance.filter(egress_mode=EgressMode.OPEN)
        is_default, what = settings.default_egress_mode is EgressMode.OPEN, "with an open network"
        remedy = "Use `setEgressPolicy`, and set `defaultEgressMode: PUBLIC` with `updateSettings`."
    if not ((count := await loose.count()) or is_default):
        return Finding("confinement", Verdict.OK, f"There is no instance {what}.")
    detail = f"Instances {what}: {count}." + (" New ones will be too." if is_default else "")
    return Finding("confinement", Verdict.ADVICE, detail, remedy)
