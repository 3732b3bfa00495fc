"""`roost doctor`, as a real process."""

import asyncio
import re
import shlex
import sys
from dataclasses import dataclass

from services.adapters.openclaw.package import OPENCLAW_VERSION
from tests.support.databases import free_port
from tests.support.kubernetes import fixtures
from tests.support.server import ROOST, clean_environment

cluster = fixtures.cluster


@dataclass
class Report:
    code: int
    text: str

    @property
    def verdicts(self):
        return {
            check: verdict for verdict, check in re.findall(r"^(\w+) +([\w ]+):", self.text, re.M)
        }


def openclaw(version):
    return shlex.join([sys.executable, "-c", f"print('OpenClaw {version} (abc1234)')"])


async def doctor(data_dir, *flags, **settings):
    environment = clean_environment() | {"ROOST_OPENCLAW_COMMAND": openclaw(OPENCLAW_VERSION)}
    process = await asyncio.create_subprocess_exec(
        *(ROOST, "doctor", "--data-dir", data_dir, *flags),
        env=environment | settings,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
    )
    text = (await process.communicate())[0].decode()
    assert "Traceback" not in text, text
    assert text.count("To mend it") == len(re.findall(r"^(advice|warning|failed)", text, re.M)), (
        text
    )
    return Report(process.returncode, text)


async def test_it_passes_beside_a_running_server_and_notices_a_wrong_key(server):
    url = server.environment.get("ROOST_DATABASE_URL", "")
    report = await doctor(server.data_dir, "--strict", ROOST_DATABASE_URL=url)
    passed = ("database", "secret key", "model access", "broker", "backend", "agent version")
    assert report.verdicts == dict.fromkeys(passed, "ok") | {"RBAC": "skipped"}
    assert report.code == 0
    assert "Servers running on it: 1" in report.text
    report = await doctor(server.data_dir, ROOST_DATABASE_URL=url, ROOST_SECRET_KEY="another")
    assert (report.code, report.verdicts["secret key"]) == (1, "failed")


async def test_it_leaves_the_agents_of_a_killed_server_running(new_server):
    server = await new_server().start()
    await server.admin.running_instance(modelAccess="DIRECT")
    await server.kill()
    agents = server.processes()
    report = await doctor(server.data_dir, "--strict")
    assert (report.code, report.verdicts["model access"]) == (0, "advice")
    assert server.processes() == agents != []


async def test_before_the_first_start_it_warns_and_makes_nothing(tmp_path, postgres):
    nothing = {"ROOST_OPENCLAW_COMMAND": "", "ROOST_CACHE_DIR": str(tmp_path / "cache")}
    report = await doctor(tmp_path / "data", **nothing)
    assert report.code == 0
    assert report.verdicts["database"] == report.verdicts["agent version"] == "warning"
    report = await doctor(
        tmp_path / "data",
        "--strict",
        ROOST_DATABASE_URL=await postgres.new_database(),
        ROOST_BROADCAST_URL="memory://",
        ROOST_OPENCLAW_COMMAND=openclaw("2025.1.1"),
    )
    assert report.code == 1
    assert {report.verdicts[c] for c in ("database", "broker", "agent version")} == {"warning"}
    assert list(tmp_path.iterdir()) == []


async def test_every_failure_is_reported_and_no_password(tmp_path):
    (tmp_path / "instances").touch()
    report = await doctor(
        tmp_path,
        ROOST_DATABASE_URL=f"postgresql://roost:hush@127.0.0.1:{free_port()}/roost",
        ROOST_BROADCAST_URL=f"redis://:hush@127.0.0.1:{free_port()}",
        ROOST_OPENCLAW_COMMAND=str(tmp_path / "missing"),
    )
    failed = ("database", "broker", "backend", "agent version")
    assert report.verdicts == dict.fromkeys(failed, "failed") | {"RBAC": "skipped"}
    assert report.code == 1
    assert "hush" not in report.text


async def test_it_names_the_rights_that_the_cluster_refuses(tmp_path, cluster):
    report = await doctor(tmp_path, **cluster.environment)
    assert {report.verdicts[check] for check in ("backend", "RBAC", "agent image")} == {"ok"}

    cluster.role |= {"deployments": {"watch", "create", "delete"}, "pods/log": set()}
    report = await doctor(tmp_path, **cluster.environment, ROOST_AGENT_IMAGE="hub:5000/agent")
    assert (report.code, report.verdicts["agent image"]) == (1, "warning")
    assert "missing: get on pods/log; list, patch on deployments." in report.text
    assert set(cluster.requests) == {("create", "selfsubjectaccessreviews")}

    cluster.go_down()
    report = await doctor(tmp_path, **cluster.environment)
    assert (report.verdicts["backend"], report.verdicts["RBAC"]) == ("failed", "skipped")
