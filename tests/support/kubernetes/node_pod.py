"""One pod on the simulated node: its volumes, its container's restarts and its status."""

import asyncio
import base64
from contextlib import suppress

import psutil

from tests.support.agent_image import _give_to_group, _project
from tests.support.kubernetes.api_client import ApiError
from tests.support.kubernetes.container import PodContainer
from tests.support.kubernetes.streams import Run
from tests.support.processes import children_named

MISSING_IMAGE = "missing:1"
RESTART_SECONDS = 0.3
POLL_SECONDS = 0.05


class NodePod:
    def __init__(self, node, item):
        self.name, self.spec, self.runs = item["metadata"]["name"], item["spec"], []
        self.container = self.spec["containers"][0]
        self.is_deleting = False
        self._node, self._api, self._folder = node, node.api, node.folder / self.name
        self._volumes = {volume["name"]: volume for volume in self.spec["volumes"]}
        self._volume_folders, self._projected = {}, {}
        self._runtime = None

    def path(self, mount_path):
        """The folder of this machine that is mounted at a path."""
        (mount,) = (m for m in self.container["volumeMounts"] if m["mountPath"] == mount_path)
        return self._volume_folders[mount["name"]] / mount.get("subPath", "")

    def kill(self, *, out_of_memory=False):
        self.runs[-1].is_out_of_memory = out_of_memory
        self._runtime.close()

    def stop_agent(self):
        """Send SIGTERM to the container, whose entry point passes it to the agent."""
        self._runtime.init.terminate()

    async def exec(self, *command):
        return await self._runtime.run(*command)

    async def connect(self, port):
        try:
            sock = await self._runtime.new_socket()
        except AssertionError as error:  # the container has just ended
            raise ConnectionRefusedError from error
        try:
            await asyncio.get_running_loop().sock_connect(sock, ("127.0.0.1", port))
        except BaseException:
            sock.close()
            raise
        return await asyncio.open_connection(sock=sock)

    async def run(self):
        """Restart the container until the pod is deleted, and then confirm the deletion."""
        last = None
        while not self.is_deleting:
            restarts = len(self.runs)
            if self.container["image"] == MISSING_IMAGE:
                await self._report({"reason": "ErrImagePull", "message": "manifest unknown"})
            elif ending := await self._run_container(last, restarts):
                last = {"terminated": ending}
                if not self.is_deleting:
                    await self._report({"reason": "CrashLoopBackOff"}, last, restarts)
            if not self.is_deleting:
                await asyncio.sleep(RESTART_SECONDS)
        with suppress(ApiError):
            await self._api.delete(f"pods/{self.name}", gracePeriodSeconds=0)

    def refresh_volumes(self):
        for name, folder in self._volume_folders.items():
            volume, files = self._volumes[name], {}
            for source in volume.get("projected", {}).get("sources", [volume]):
                files |= self._files(source)
            if files and files != self._projected.get(name):
                _project(folder, **files)
                self._projected[name] = files

    async def _run_container(self, last, restarts):
        try:
            await self._node.catch_up()
            environment, mounts = self._environment(), self._mount_volumes()
        except KeyError as missing:
            waiting = {"reason": "CreateContainerConfigError", "message": f"{missing} not found"}
            await self._report(waiting, last, restarts)
            return None
        folder, run = self._folder / f"run-{restarts}", Run()
        runtime = PodContainer(folder, self.spec, environment, mounts)
        runtime.start(self.container.get("command"))
        try:
            # Its namespaces must exist before anything enters them.
            parent = psutil.Process(runtime.process.pid)
            while runtime.process.poll() is None and not children_named(parent, "tini"):
                await asyncio.sleep(POLL_SECONDS)
            assert not runtime.errors, runtime.errors
            self._runtime = runtime
            self.runs.append(run)
            await self._report(None, last, restarts)
            await self._collect_log(runtime, folder / "stdout", run)
        finally:
            runtime.close()
            run.end()
        return run.ending(runtime.process.returncode)

    async def _collect_log(self, runtime, file, run):
        rest = b""
        with file.open("rb") as log:
            while True:
                has_ended = runtime.process.poll() is not None
                *lines, rest = (rest + log.read()).split(b"\n")
                if lines:
                    run.print(*lines)
                if has_ended:
                    return
                if self.is_deleting:
                    with suppress(psutil.Error, ValueError):  # it has just ended
                        self.stop_agent()
                await asyncio.sleep(POLL_SECONDS)

    async def _report(self, waiting, last=None, restarts=0):
        container = {
            "name": self.container["name"],
            "image": self.container["image"],
            "state": {"waiting": waiting} if waiting else {"running": {}},
            "lastState": last or {},
            "restartCount": restarts,
        }
        status = {"phase": "Running" if self.runs else "Pending", "containerStatuses": [container]}
        try:
            await self._api.patch(f"pods/{self.name}/status", {"status": status})
        except ApiError as error:
            if error.status != 404:
                raise

    def _environment(self):
        environment = {}
        for variable in self.container["env"]:
            source = variable.get("valueFrom", {}).get("secretKeyRef")
            value = self._secret(source["name"])[source["key"]] if source else variable["value"]
            environment[variable["name"]] = value
        return environment

    def _mount_volumes(self):
        """Make the volumes' folders, with the owners and modes that `fsGroup` gives them."""
        for name, volume in self._volumes.items():
            folder, mode = self._folder / name, 0o2777
            if source := volume.get("persistentVolumeClaim"):
                claim = self._node.objects["persistentvolumeclaims"][source["claimName"]]
                folder, mode = self._node.folder / claim["metadata"]["uid"], 0o2775
            self._volume_folders[name] = _make_folder(folder, mode)
        self.refresh_volumes()
        return {
            mount["mountPath"]: (
                _make_folder(self.path(mount["mountPath"]), 0o2775),
                mount["name"] in self._projected,
            )
            for mount in self.container["volumeMounts"]
        }

    def _files(self, source):
        if reference := source.get("configMap"):
            data = self._node.objects["configmaps"].get(reference["name"], {}).get("data", {})
        elif reference := source.get("secret"):
            data = self._secret(reference.get("name") or reference["secretName"])
        else:
            return {}
        items = reference.get("items") or [{"key": key, "path": key} for key in data]
        return {item["path"]: data[item["key"]] for item in items if item["key"] in data}

    def _secret(self, name):
        data = self._node.objects["secrets"].get(name, {}).get("data", {})
        return {key: base64.b64decode(value).decode() for key, value in data.items()}


def _make_folder(folder, mode):
    if not folder.exists():
        folder.mkdir(parents=True)
        _give_to_group(folder, mode)
    return folder
