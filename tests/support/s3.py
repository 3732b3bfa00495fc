"""A real S3-compatible store on loopback: SeaweedFS."""

import json
import subprocess
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

import httpx

from tests.support.databases import free_port
from tests.support.programs import ci_program
from tests.support.waiting import eventually

KEY_ID, SECRET = "the-tests", "a-secret-of-the-tests"


@dataclass
class S3:
    settings: dict
    filer: str

    def names(self):
        headers = {"accept": "application/json"}
        listed = httpx.get(f"{self.filer}/buckets/agents/kept/", headers=headers, trust_env=False)
        entries = listed.json()["Entries"] or [] if listed.is_success else []
        return [entry["FullPath"].rpartition("/")[2] for entry in entries]


@asynccontextmanager
async def running_s3(folder):
    credentials = [{"accessKey": KEY_ID, "secretKey": SECRET}]
    identity = {"name": "tests", "credentials": credentials, "actions": ["Admin", "Read", "Write"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
    parts = ("master", "volume", "filer", "s3")
    ports = {f"{part}.port{kind}": free_port() for part in parts for kind in ("", ".grpc")}
    options = ports | {
        "dir": folder,
        "ip": "127.0.0.1",
        "master.telemetry": "false",
        "master.volumeSizeLimitMB": 64,
        "volume.max": 50,
        "volume.minFreeSpace": 0,
        "s3.config": folder / "s3.json",
        "s3.port.iceberg": 0,
    }
    command = [ci_program("weed", "seaweedfs"), "server", "-s3"]
    with (folder / "log").open("w") as log:
        process = subprocess.Popen(
            [*command, *(f"-{name}={value}" for name, value in options.items())],
            cwd=folder,
            stdout=log,
            stderr=log,
        )
    endpoint, filer = (f"http://127.0.0.1:{ports[f'{part}.port']}" for part in ("s3", "filer"))

    def has_bucket():
        assert process.poll() is None, (folder / "log").read_text()
        with suppress(httpx.TransportError):
            httpx.get(endpoint, trust_env=False)
            httpx.post(f"{filer}/buckets/agents/", trust_env=False)
            probe = f"{filer}/buckets/agents/probe"  # which needs a volume
            return httpx.put(probe, content=b"1" * 100_000, trust_env=False, timeout=30).is_success

    try:
        await eventually(has_bucket)
        settings = {"ROOST_SNAPSHOT_URL": "s3://agents/kept", "ROOST_S3_ENDPOINT": endpoint}
        settings |= {"ROOST_S3_ACCESS_KEY_ID": KEY_ID, "ROOST_S3_SECRET_ACCESS_KEY": SECRET}
        yield S3(settings, filer)
    finally:
        process.kill()
        process.wait()
