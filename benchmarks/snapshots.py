"""The server's memory while it takes and restores a large snapshot of a local instance."""

import asyncio
import os
import sys
import time
from collections.abc import AsyncIterator

from benchmarks.bystander import bystander
from benchmarks.floods import FLAT_MIB
from benchmarks.results import Result, figure
from benchmarks.rig import Rig, new_rig
from tests.support.s3 import running_s3
from tests.support.server import FAKE_OPENCLAW

MIB = 1024
TAKE = "mutation($id: ID!) { createSnapshot(input: { instanceId: $id }) { id } }"
RESTORE = """mutation($id: ID!) {
    restoreSnapshot(input: { snapshotId: $id, keepReplaced: false }) { id } }"""
LATEST = "{ instanceOperations(first: 1) { nodes { status error } } }"


async def _seconds_until_done(rig: Rig) -> float:
    began = time.monotonic()
    while (latest := (await rig.admin(LATEST))["nodes"][0])["status"] != "SUCCEEDED":
        if latest["error"]:
            raise RuntimeError(latest["error"])
        await asyncio.sleep(0.2)
    return time.monotonic() - began


async def snapshots() -> AsyncIterator[Result]:
    for store in ("a folder", "S3"):
        async with new_rig(started=False) as rig:
            rig.settings |= {"ROOST_OPENCLAW_COMMAND": FAKE_OPENCLAW}
            if store == "S3":
                (folder := rig.folder / "s3").mkdir()
                rig.settings |= (await rig.held.enter_async_context(running_s3(folder))).settings
            async with rig.serving(sys.executable, "-m", "roost", "serve", "--port") as rig.roost:
                rig.admin = rig.client(rig.roost)
                (instance,) = await rig.instances(1)
                large = rig.folder / "data" / "instances" / instance / "workspace" / "large"
                with large.open("wb") as file:
                    file.writelines(os.urandom(1 << 20) for _ in range(MIB))
                async with bystander(rig) as noticed:
                    snapshot = await rig.admin(TAKE, id=instance)
                    taking = await _seconds_until_done(rig)
                    await rig.admin(RESTORE, id=snapshot["id"])
                    restoring = await _seconds_until_done(rig)
        what = f"A snapshot of 1 GiB to {store} and back: growth of memory after the first third"
        beside = f"{figure(taking)} s there, {figure(restoring)} s back; {noticed}"
        yield Result(what, noticed.late_growth_mib, "MiB", FLAT_MIB, beside)
