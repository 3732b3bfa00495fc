"""What a cluster does by itself: bind claims, and make, schedule and end pods."""

import asyncio
import secrets
import shutil
from contextlib import suppress

from tests.support.kubernetes.kubelet import Pod

CLAIMS = "persistentvolumeclaims"


def claims_of(pod_spec):
    sources = (volume.get("persistentVolumeClaim") for volume in pod_spec["volumes"])
    return [source["claimName"] for source in sources if source]


class Controllers:
    def __init__(self, store, folder):
        self.pods = {}
        self._store, self._folder = store, folder
        self._templates, self._running = {}, {}

    async def run(self):
        try:
            while True:
                changed = self._store.next_change()
                self._tend_claims()
                self._tend_deployments()
                for pod in list(self.pods.values()):
                    await self._tend_pod(pod)
                await changed.wait()
        finally:
            for name in list(self._running):
                await self._stop(name)

    def _tend_claims(self):
        used = {name for pod in self.pods.values() for name in claims_of(pod.spec)}
        for claim in self._store.all(CLAIMS):
            name = claim["metadata"]["name"]
            if "deletionTimestamp" in claim["metadata"] and name not in used:
                self._store.erase(CLAIMS, name)
                shutil.rmtree(self._folder / name, ignore_errors=True)
            else:
                self._store.put(CLAIMS, claim | {"status": {"phase": "Bound"}})

    def _tend_deployments(self):
        wanted = {
            item["metadata"]["name"]: item["spec"]["template"]
            for item in self._store.all("deployments")
            if item["spec"]["replicas"]
        }
        for name, (owner, template) in self._templates.items():
            if wanted.get(owner) != template:
                self._store.delete("pods", name)
        # Recreate: no new pod until the old one has gone.
        for owner in wanted.keys() - {owner for owner, _ in self._templates.values()}:
            self._make_pod(owner, wanted[owner])

    def _make_pod(self, owner, template):
        name = f"{owner}-{secrets.token_hex(3)}"
        pod = {"metadata": template["metadata"] | {"name": name}, "spec": template["spec"]}
        self._store.put("pods", pod | {"status": {"phase": "Pending"}})
        self._templates[name] = owner, template
        self.pods[name] = Pod(self._store, self._folder, pod)

    async def _tend_pod(self, pod):
        if "deletionTimestamp" in self._store.get("pods", pod.name)["metadata"]:
            await self._stop(pod.name)
            del self.pods[pod.name], self._templates[pod.name]
            self._store.erase("pods", pod.name)
        elif task := self._running.get(pod.name):
            assert not task.done(), task.exception()
            pod.project_volumes()
        else:
            self._running[pod.name] = asyncio.create_task(pod.run(), name=pod.name)

    async def _stop(self, name):
        if task := self._running.pop(name, None):
            task.cancel()
            await asyncio.wait([task])
            with suppress(asyncio.CancelledError):
                task.result()
