"""`roost doctor`, as a real process."""

import asyncio
import json
import re
import shlex
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import ANY

import pytest

from services.adapters.openclaw.package import OPENCLAW_VERSION
from tests.support.databases import free_port
from tests.support.kubernetes.control_plane import KubectlError
from tests.support.server import ROOST, clean_environment
from tests.support.waiting import eventually

REPOSITORY = Path(__file__).parents[2]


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
    environment["ROOST_SANDBOX"] = "false"  # as on the tests' servers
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
    others = {"RBAC": "skipped", "confinement": ANY, "sandbox": "advice"}
    assert report.verdicts == dict.fromkeys(passed, "ok") | others
    assert report.code == 0
    assert "Servers running on it: 1" in report.text
    report = await doctor(server.data_dir, ROOST_DATABASE_URL=url, ROOST_SECRET_KEY="another")
    assert (report.code, report.verdicts["secret key"]) == (1, "failed")


@pytest.mark.databases("sqlite")
async def test_it_says_whether_the_sandbox_works_and_what_mends_it(sandboxed):
    data_dir = sandboxed.owner.server.data_dir
    report = await doctor(data_dir, ROOST_SANDBOX="true")
    assert report.verdicts["sandbox"] == report.verdicts["confinement"] == "ok"
    report = await doctor(data_dir, ROOST_SANDBOX="true", PATH=str(data_dir))
    assert "To mend it: bubblewrap is not installed. Run: sudo apt install" in report.text


async def test_it_leaves_the_agents_of_a_killed_server_running(new_server):
    server = await new_server().start()
    await server.admin.running_instance(modelAccess="DIRECT")
    await server.kill()
    agents = server.processes()
    report = await doctor(server.data_dir, "--strict")
    assert (report.code, report.verdicts["model access"]) == (0, "advice")
    assert "Instances without a sandbox: 1." in report.text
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
    assert report.verdicts == dict.fromkeys(failed, "failed") | {
        "RBAC": "skipped",
        "sandbox": "advice",
    }
    assert report.code == 1
    assert "hush" not in report.text


def on_kubernetes(kubeconfig):
    return {"ROOST_BACKEND": "kubernetes", "KUBECONFIG": str(kubeconfig)}


async def test_it_names_missing_rights_and_a_role_that_has_them(tmp_path, control_plane):
    async def kubectl(*arguments):
        return await control_plane.kubectl("--namespace=doctor-rights", *arguments)

    async def use_role(file):
        """Apply the file, and return the settings of a Roost that runs as its account."""
        applied = await kubectl("apply", "-f", REPOSITORY / file, "-o", "name")
        account = applied.split()[0].removeprefix("serviceaccount/")

        async def has_taken_effect():
            user = f"--as=system:serviceaccount:doctor-rights:{account}"
            with suppress(KubectlError):
                return await kubectl("auth", "can-i", "list", "pods", user)

        await eventually(has_taken_effect)
        token = (await kubectl("create", "token", account)).strip()
        control_plane.write_kubeconfig(tmp_path / account, token, "doctor-rights")
        return on_kubernetes(tmp_path / account)

    await kubectl("create", "namespace", "doctor-rights")
    settings = await use_role("deploy/kubernetes/base/rbac.yaml")
    report = await doctor(tmp_path, **settings, ROOST_AGENT_IMAGE="hub:5000/agent")
    assert (report.code, report.verdicts["agent image"]) == (1, "warning")
    assert (report.verdicts["backend"], report.verdicts["RBAC"]) == ("ok", "failed")
    assert "missing: get, create on pods/portforward." in report.text

    settings = await use_role(re.search(r"deploy/\S+yaml", report.text)[0])
    report = await doctor(tmp_path, **settings)
    assert {report.verdicts[check] for check in ("backend", "RBAC", "agent image")} == {"ok"}
    assert "roost" not in await kubectl("get", "configmaps", "-o", "name")

    report = await doctor(tmp_path, **settings, ROOST_NAMESPACE="mistyped")
    assert (report.verdicts["backend"], report.verdicts["RBAC"]) == ("failed", "failed")
    assert "the namespace mistyped does not exist, or gives Roost no rights" in report.text


async def test_a_missing_namespace_fails_even_with_every_right(tmp_path, control_plane):
    settings = on_kubernetes(control_plane.kubeconfig)
    report = await doctor(tmp_path, **settings, ROOST_NAMESPACE="mistyped")
    assert (report.code, report.verdicts["backend"]) == (1, "failed")
    assert "the namespace mistyped does not exist." in report.text


async def test_a_namespace_that_is_being_deleted_fails(tmp_path, control_plane):
    metadata = {"name": "doctor-deleted", "finalizers": ["example.test/keep"]}
    namespace = {"apiVersion": "v1", "kind": "Namespace", "metadata": metadata}
    await control_plane.kubectl("create", "-f", "-", input=json.dumps(namespace))
    await control_plane.kubectl("delete", "namespace", "doctor-deleted", "--wait=false")
    settings = on_kubernetes(control_plane.kubeconfig)
    report = await doctor(tmp_path, **settings, ROOST_NAMESPACE="doctor-deleted")
    assert (report.code, report.verdicts["backend"]) == (1, "failed")
    assert "the namespace doctor-deleted is being deleted." in report.text


async def test_a_cluster_that_does_not_answer_fails(tmp_path):
    config = {
        "current-context": "down",
        "contexts": [{"name": "down", "context": {"cluster": "down"}}],
        "clusters": [{"name": "down", "cluster": {"server": f"https://127.0.0.1:{free_port()}"}}],
    }
    (tmp_path / "kubeconfig").write_text(json.dumps(config))
    report = await doctor(tmp_path, **on_kubernetes(tmp_path / "kubeconfig"))
    assert (report.verdicts["backend"], report.verdicts["RBAC"]) == ("failed", "skipped")
    assert "cannot be reached" in report.text
