"""Runs one pod from its spec: an SSH server and the fake OpenClaw, with volumes as folders."""

import asyncio
import base64
import shlex
import socket
from contextlib import suppress

from services.adapters.openclaw.package import GATEWAY_PORT, TOOLS_PORT
from services.adapters.ssh.endpoint import ReversePort, serve_ssh
from services.common.concurrency import Supervisor
from tests.support.kubernetes.store import now
from tests.support.kubernetes.streams import Run
from tests.support.server import FAKE_OPENCLAW

RESTART_SECONDS = 0.3


class Pod:
    def __init__(self, store, folder, item):
        self.name, self.runs = item["metadata"]["name"], []
        self.spec = item["spec"]
        (self.container,) = self.spec["containers"]
        self._store, self._folder = store, folder

    def path(self, mount_path):
        (mount,) = (m for m in self.container["volumeMounts"] if m["mountPath"] == mount_path)
        (volume,) = (volume for volume in self.spec["volumes"] if volume["name"] == mount["name"])
        folder = self._folder_of(volume) / mount.get("subPath", "")
        folder.mkdir(parents=True, exist_ok=True)
        return folder

    async def connect(self, port):
        if port != 2222:
            raise ConnectionRefusedError
        return await asyncio.open_connection("127.0.0.1", self.runs[-1].ssh_port)

    def project_volumes(self):
        for volume in self.spec["volumes"]:
            folder = self._folder_of(volume)
            folder.mkdir(parents=True, exist_ok=True)
            files = {}
            for source in volume.get("projected", {}).get("sources", [volume]):
                files |= self._files(source)
            for name, text in files.items():
                if not (folder / name).exists() or (folder / name).read_text() != text:
                    (folder / name).parent.mkdir(exist_ok=True)
                    (folder / ".new").write_text(text)
                    (folder / ".new").replace(folder / name)

    def report(self, state, last=None, restarts=0):
        status = {"name": self.container["name"], "image": self.container["image"]}
        status |= {"state": state, "lastState": last or {}, "restartCount": restarts}
        self.set_status(
            phase="Running" if self.runs else "Pending",
            conditions=[{"type": "PodScheduled", "status": "True"}],
            containerStatuses=[status],
        )

    def set_status(self, **status):
        self._store.edit("pods", self.name, lambda pod: pod.update(status=status))

    async def run(self):
        last = None
        while True:
            restarts = len(self.runs)
            last = {"terminated": await self._run_container(last, restarts)}
            self.report({"waiting": {"reason": "CrashLoopBackOff"}}, last, restarts)
            await asyncio.sleep(RESTART_SECONDS)

    async def _run_container(self, last, restarts):
        self.project_volumes()
        with socket.create_server(("127.0.0.1", 0)) as listener:
            port = listener.getsockname()[1]
        run, keys = Run(), self.path("/etc/roost/ssh")
        host_key, ports = (
            (keys / "host_key").read_text(),
            {GATEWAY_PORT: port} | self._store.open_ports,
        )
        workspace = self.path("/data/workspace")
        to_roost = socket.create_server(("127.0.0.1", 0))
        reverse = ReversePort(to_roost, TOOLS_PORT)
        async with (
            serve_ssh(
                host_key, keys / "authorized_keys", ports.get, workspace, reverse
            ) as run.ssh_port,
            Supervisor() as tasks,
        ):
            tasks.spawn("port of Roost", reverse.serve())
            run.process = await asyncio.create_subprocess_exec(
                *(*shlex.split(FAKE_OPENCLAW), "gateway", "run", "--port", str(port)),
                env=self._environment() | {"PORT_OF_ROOST": str(to_roost.getsockname()[1])},
                stdout=asyncio.subprocess.PIPE,
                stderr=asyncio.subprocess.STDOUT,
                limit=1 << 26,
            )
            try:
                self.runs.append(run)
                self.report({"running": {"startedAt": now()}}, last, restarts)
                async for line in run.process.stdout:
                    run.print(line.removesuffix(b"\n"))
                await run.process.wait()
            finally:
                with suppress(ProcessLookupError):
                    run.process.kill()
                run.end()
                code = await run.process.wait()
        return run.ending(code)

    def _environment(self):
        environment = {
            "OPENCLAW_STATE_DIR": str(self.path("/data/state")),
            "OPENCLAW_WORKSPACE_DIR": str(self.path("/data/workspace")),
            "OPENCLAW_CONFIG_PATH": str(self.path("/etc/openclaw") / "openclaw.json"),
        }
        for variable in self.container["env"]:
            source = variable.get("valueFrom", {}).get("secretKeyRef")
            value = self._secret(source["name"])[source["key"]] if source else variable["value"]
            environment[variable["name"]] = value
        return environment

    def _folder_of(self, volume):
        claim = volume.get("persistentVolumeClaim")
        return self._folder / (claim["claimName"] if claim else f"{self.name}/{volume['name']}")

    def _files(self, source):
        if config_map := source.get("configMap"):
            data = (self._store.get("configmaps", config_map["name"]) or {}).get("data", {})
            items = config_map.get("items") or [{"key": key, "path": key} for key in data]
            return {item["path"]: data[item["key"]] for item in items if data}
        if secret := source.get("secret"):
            data = self._secret(secret.get("name") or secret["secretName"])
            return {i["path"]: data[i["key"]] for i in secret["items"] if i["key"] in data}
        return {}

    def _secret(self, name):
        data = (self._store.get("secrets", name) or {}).get("data", {})
        return {key: base64.b64decode(value).decode() for key, value in data.items()}
