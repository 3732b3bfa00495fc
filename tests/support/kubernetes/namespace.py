"""A namespace of one test's own on the real control plane, set up as `deploy/` ships it."""

import json
import secrets
from contextlib import asynccontextmanager
from pathlib import Path

import yaml

from tests.support.kubernetes.api_client import ApiError, api_client
from tests.support.kubernetes.node import CLAIMS, Node
from tests.support.waiting import eventually

BASE = Path(__file__).parents[3] / "deploy/kubernetes/base"
PLURALS = (CLAIMS, "secrets", "configmaps", "networkpolicies", "services", "deployments", "pods")
# Besides the shipped Role, a Roost outside the cluster needs this.
PORT_FORWARD = {"apiGroups": [""], "resources": ["pods/portforward"], "verbs": ["get", "create"]}
DEFAULT_CLASS = {"storageclass.kubernetes.io/is-default-class": "true"}


class Namespace:
    def __init__(self, control_plane, api, name, folder):
        self.control_plane, self.api, self.name = control_plane, api, name
        self.kubeconfig = folder / "kubeconfig"  # Roost's
        self.node = Node(api, name, folder)
        self._audit_start = control_plane.audit_log.stat().st_size

    @property
    def environment(self):
        """What makes `roost serve` use this namespace."""
        return {"ROOST_BACKEND": "kubernetes", "KUBECONFIG": str(self.kubeconfig)}

    @property
    def writes(self):
        """The verb and resource of each write that Roost has attempted."""
        with self.control_plane.audit_log.open() as log:
            log.seek(self._audit_start)
            events = [json.loads(line) for line in log if line.endswith("\n")]
        return [
            (event["verb"], event["objectRef"]["resource"])
            for event in events
            if event["objectRef"].get("namespace") == self.name
        ]

    async def kubectl(self, *args, input=None):
        return await self.control_plane.kubectl("--namespace", self.name, *args, input=input)

    async def all(self, plural, instance=None):
        selector = f"roost/instance={instance}" if instance else "roost/instance"
        return (await self.api.get(plural, labelSelector=selector))["items"]

    async def only(self, plural, instance):
        (item,) = await self.all(plural, instance)
        return item

    async def counts(self, instance):
        found = {plural: len(await self.all(plural, instance)) for plural in PLURALS}
        return {plural: count for plural, count in found.items() if count}

    async def claim_sizes(self, instance):
        claims = await self.all(CLAIMS, instance)
        return [claim["spec"]["resources"]["requests"]["storage"] for claim in claims]

    async def pod(self, instance):
        return self.node.pods[(await self.only("pods", instance))["metadata"]["name"]]

    async def pod_template(self, instance):
        return (await self.only("deployments", instance))["spec"]["template"]["spec"]

    async def set_storage_quota(self, size):
        """Set the quota, and wait until the API server enforces it."""
        hard = {"hard": {"requests.storage": size}}
        if (await self.api.get("resourcequotas"))["items"]:
            await self.api.patch("resourcequotas/storage", {"spec": hard})
        else:
            await self.api.create("resourcequotas", "storage", spec=hard)

        async def is_enforced():
            status = (await self.api.get("resourcequotas/storage"))["status"]
            return status.get("hard") == hard["hard"] and "used" in status

        await eventually(is_enforced)

    async def new_token(self, **spec):
        request = await self.api.create("serviceaccounts/roost/token", "roost", spec=spec)
        return request["status"]["token"]

    def use_token(self, token):
        self.control_plane.write_kubeconfig(self.kubeconfig, token, self.name)

    async def set_up(self):
        labels = yaml.safe_load((BASE / "namespace.yaml").read_text())["metadata"]["labels"]
        await self.api.create("namespaces", self.name, metadata={"labels": labels})
        for item in yaml.safe_load_all((BASE / "rbac.yaml").read_text()):
            if item["kind"] == "Role":
                item["rules"].append(PORT_FORWARD)
            await self.api.create(f"{item['kind'].lower()}s", item["metadata"]["name"], **item)
        for name, annotations, can_grow in (
            ("standard", DEFAULT_CLASS, True),
            ("fixed", {}, False),
        ):
            try:
                await self.api.create(
                    "storageclasses",
                    name,
                    metadata={"annotations": annotations},
                    provisioner="example.test/node",
                    allowVolumeExpansion=can_grow,
                )
            except ApiError as error:
                if error.status != 409:
                    raise
        self.use_token(await self.new_token())

        async def admits_pods():
            accounts = (await self.api.get("serviceaccounts"))["items"]
            return any(account["metadata"]["name"] == "default" for account in accounts)

        await eventually(admits_pods)
        await eventually(lambda: self.may("list", "pods"))

    async def may(self, verb, resource, subresource=""):
        """Whether Roost has a right. The API server takes a moment to notice a changed Role."""
        asked = {"namespace": self.name, "verb": verb, "resource": resource}
        review = {
            "user": f"system:serviceaccount:{self.name}:roost",
            "resourceAttributes": asked | {"subresource": subresource},
        }
        answer = await self.api.create("localsubjectaccessreviews", "", spec=review)
        return answer["status"]["allowed"]


@asynccontextmanager
async def new_namespace(control_plane, folder):
    name = f"test-{secrets.token_hex(4)}"
    async with api_client(control_plane, name) as api:
        namespace = Namespace(control_plane, api, name, folder)
        await namespace.set_up()
        try:
            async with namespace.node.serve():
                yield namespace
        finally:
            # Deleting the whole namespace would keep the controllers busy for seconds.
            for plural in ("deployments", "replicasets", "pods"):
                await api.delete(plural, gracePeriodSeconds=0)
