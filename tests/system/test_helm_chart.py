"""The Helm chart: compared with the Kustomize manifests, and installed on a real control plane."""

import json
import subprocess
from pathlib import Path

import pytest
import yaml

from roost.settings import Settings
from services.common.version import VERSION
from tests.support.kubernetes.control_plane import program
from tests.support.waiting import eventually

DEPLOY = Path(__file__).parents[2] / "deploy"
CHART = DEPLOY / "helm" / "roost"

REPLICATED = {"externalDatabase": True, "replicas": 3}
CUSTOMIZED = {
    "image": {"repository": "registry.test/roost", "tag": "7", "pullPolicy": "Always"},
    "imagePullSecrets": ["pull"],
    "settings": {"ROOST_PORT": 9000},
    "existingSecret": "mine",
    "persistence": {"size": "1Gi", "storageClass": "fast"},
    "ingress": {
        "enabled": True,
        "host": "roost.example.test",
        "className": "nginx",
        "tlsSecretName": "tls",
        "annotations": {"example.test/size": "0"},
    },
    "serviceMonitor": {"enabled": True, "interval": "1m", "labels": {"release": "metrics"}},
    "resources": {"requests": {"cpu": "1", "memory": "1Gi"}, "limits": {"memory": "3Gi"}},
    "nodeSelector": {"pool": "control"},
    "tolerations": [{"key": "control", "operator": "Exists"}],
    "affinity": {"nodeAffinity": {}},
    "podAnnotations": {"example.test/team": "a"},
    "extraEnv": [{"name": "HTTPS_PROXY", "value": "http://proxy.test"}],
    "extraVolumes": [{"name": "fcm", "secret": {"secretName": "fcm"}}],
    "extraVolumeMounts": [{"name": "fcm", "mountPath": "/etc/fcm"}],
}

# A minimal definition written for this test, with the fields that the chart uses. It is not the
# Prometheus Operator's, and so cannot show that the operator accepts them.
SERVICE_MONITOR_DEFINITION = """
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata: {name: servicemonitors.monitoring.coreos.com}
spec:
  group: monitoring.coreos.com
  scope: Namespaced
  names: {kind: ServiceMonitor, plural: servicemonitors}
  versions:
    - name: v1
      served: true
      storage: true
      schema:
        openAPIV3Schema:
          type: object
          properties:
            spec:
              type: object
              required: [selector, endpoints]
              properties:
                selector:
                  type: object
                  properties:
                    matchLabels: {type: object, additionalProperties: {type: string}}
                endpoints:
                  type: array
                  items:
                    type: object
                    properties:
                      port: {type: string}
                      path: {type: string}
                      interval: {type: string}
                      authorization:
                        type: object
                        properties:
                          type: {type: string}
                          credentials:
                            type: object
                            properties: {name: {type: string}, key: {type: string}}
"""


class ProgramError(Exception):
    """Helm or kubectl failed. The message is what it printed."""


@pytest.fixture
def run(tmp_path):
    """Runs Helm or kubectl with none of the user's configuration, and `values` as its input."""

    def run(name, *arguments, values=None):
        done = subprocess.run(
            [program(name), *map(str, arguments)],
            input=json.dumps(values or {}),
            env={"HOME": str(tmp_path)},
            capture_output=True,
            text=True,
            timeout=120,
        )
        if done.returncode:
            raise ProgramError(done.stdout + done.stderr)
        return done.stdout

    return run


@pytest.fixture
def render(run):
    def render(values, namespace="roost"):
        return by_kind(run("helm", "template", CHART, "-n", namespace, "-f-", values=values))

    return render


def by_kind(text):
    manifests = list(filter(None, yaml.safe_load_all(text)))
    found = {manifest["kind"]: manifest for manifest in manifests}
    assert len(found) == len(manifests)
    return found


def template_of(manifests):
    return manifests["Deployment"]["spec"]["template"]


@pytest.mark.parametrize("values", [{}, REPLICATED, CUSTOMIZED])
def test_it_passes_lint(run, values):
    assert "0 chart(s) failed" in run("helm", "lint", "--strict", CHART, "-f-", values=values)


def test_it_has_roosts_version():
    chart = yaml.safe_load((CHART / "Chart.yaml").read_text())
    assert chart["version"] == chart["appVersion"] == VERSION


@pytest.mark.parametrize(("overlay", "values"), [("base", {}), ("replicated", REPLICATED)])
def test_it_renders_the_same_objects_as_kustomize(run, render, overlay, values):
    text = run("kubectl", "kustomize", DEPLOY / "kubernetes" / overlay)
    # To restart Roost on a change, Kustomize renames the settings and the chart annotates the pod.
    kustomized = by_kind(
        text.replace(by_kind(text)["ConfigMap"]["metadata"]["name"], "roost-settings")
    )
    rendered = render(values)
    assert list(template_of(rendered)["metadata"].pop("annotations")) == ["roost/settings-digest"]
    del kustomized["Namespace"]  # Helm needs it before it can install anything
    if claim := rendered.get("PersistentVolumeClaim"):
        assert claim["metadata"].pop("annotations") == {"helm.sh/resource-policy": "keep"}
    assert rendered == kustomized


def test_any_setting_arrives_as_written_and_restarts_roost(render):
    given = {"ROOST_A": 'a: "b"\n{{ c }}', "ROOST_B": 50_000_000, "ROOST_C": False, "ROOST_D": 0.5}
    given |= {"ROOST_E": "007", "ROOST_F": "no", "ROOST_G": 0}
    before, after = render({}), render({"settings": given})
    written = {"ROOST_B": "50000000", "ROOST_C": "false", "ROOST_D": "0.5", "ROOST_G": "0"}
    assert after["ConfigMap"]["data"] == before["ConfigMap"]["data"] | given | written
    assert template_of(after)["metadata"] != template_of(before)["metadata"]


@pytest.mark.parametrize(
    ("values", "delay", "timeout", "seconds"),
    [
        ({}, 60, None, 70 + 2 * Settings.model_fields["drain_timeout_seconds"].default),
        ({}, None, "120", 250 + Settings.model_fields["drain_delay_seconds"].default),
        (REPLICATED, 0, 30.2, 71),
        (REPLICATED, 60, None, 90),
    ],
)
def test_the_grace_period_follows_the_drain(render, values, delay, timeout, seconds):
    given = {"ROOST_DRAIN_DELAY_SECONDS": delay, "ROOST_DRAIN_TIMEOUT_SECONDS": timeout}
    settings = {name: value for name, value in given.items() if value is not None}
    pod = template_of(render(values | {"settings": settings}))["spec"]
    assert pod["terminationGracePeriodSeconds"] == seconds


@pytest.mark.parametrize(
    ("values", "problem"),
    [
        ({"replicas": 2}, "needs externalDatabase"),
        ({"ingress": {"enabled": True}}, "Set ingress.host"),
        ({"settings": {"ROOST_NAMESPACE": "other"}}, "the release's namespace"),
        (REPLICATED | {"settings": {"ROOST_SECRET_KEY": "key"}}, "to the Secret roost-secrets"),
        ({"settings": {"LOG_LEVEL": "debug"}}, "LOG_LEVEL"),
        ({"settings": {"ROOST_TRUSTED_PROXIES": ["10.0.0.0/8"]}}, "ROOST_TRUSTED_PROXIES"),
        ({"replicaCount": 3}, "replicaCount"),
    ],
)
def test_values_that_cannot_work_are_refused(render, values, problem):
    with pytest.raises(ProgramError, match=problem):
        render(values)


def test_the_values_for_roosts_pod_and_claim_reach_them(render):
    rendered = render(CUSTOMIZED)
    template = template_of(rendered)
    pod, [container] = template["spec"], template["spec"]["containers"]
    assert (container["image"], container["imagePullPolicy"]) == ("registry.test/roost:7", "Always")
    assert pod["imagePullSecrets"] == [{"name": "pull"}]
    assert container["ports"] == [{"name": "http", "containerPort": 9000}]
    assert container["envFrom"][-1] == {"secretRef": {"name": "mine"}}
    assert container["resources"] == CUSTOMIZED["resources"]
    for name in ("nodeSelector", "tolerations", "affinity"):
        assert pod[name] == CUSTOMIZED[name]
    assert template["metadata"]["annotations"]["example.test/team"] == "a"
    assert container["env"][-1:] == CUSTOMIZED["extraEnv"]
    assert container["volumeMounts"][-1:] == CUSTOMIZED["extraVolumeMounts"]
    assert pod["volumes"][-1:] == CUSTOMIZED["extraVolumes"]
    claim = rendered["PersistentVolumeClaim"]["spec"]
    assert (claim["storageClassName"], claim["resources"]["requests"]["storage"]) == ("fast", "1Gi")

    rendered = render({"persistence": {"existingClaim": "old"}})
    assert "PersistentVolumeClaim" not in rendered
    assert (
        template_of(rendered)["spec"]["volumes"][0]["persistentVolumeClaim"]["claimName"] == "old"
    )


def test_the_ingress_and_the_monitor_lead_to_roosts_service(render):
    rendered = render(CUSTOMIZED)
    service, ingress = rendered["Service"], rendered["Ingress"]["spec"]
    [port] = service["spec"]["ports"]
    [rule] = ingress["rules"]
    backend = rule["http"]["paths"][0]["backend"]["service"]
    assert backend == {"name": service["metadata"]["name"], "port": {"name": port["name"]}}
    assert ingress["tls"] == [{"hosts": [rule["host"]], "secretName": "tls"}]
    assert ingress["ingressClassName"] == "nginx"
    assert rendered["Ingress"]["metadata"]["annotations"] == {"example.test/size": "0"}
    assert rendered["ConfigMap"]["data"]["ROOST_PUBLIC_URL"] == "https://roost.example.test"

    monitor = rendered["ServiceMonitor"]
    [endpoint] = monitor["spec"]["endpoints"]
    assert monitor["metadata"]["labels"] == {"release": "metrics"}
    assert monitor["spec"]["selector"]["matchLabels"] == service["metadata"]["labels"]
    assert (endpoint["port"], endpoint["interval"]) == (port["name"], "1m")
    token = {"secretKeyRef": endpoint["authorization"]["credentials"]}
    [container] = template_of(rendered)["spec"]["containers"]
    assert {"name": "ROOST_METRICS_TOKEN", "valueFrom": token} in container["env"]


async def test_it_is_installed_upgraded_and_removed_under_restricted(control_plane, run, render):
    async def kubectl(*arguments, input=None):
        return await control_plane.kubectl("--namespace=chart", *arguments, input=input)

    def helm(*arguments, values=None):
        cluster = (f"--kubeconfig={control_plane.kubeconfig}", "--namespace=chart")
        return run("helm", *cluster, *arguments, values=values)

    async def install(values, pods):
        # Helm only warns of an unknown field, or of a pod that Pod Security will refuse.
        manifests = yaml.dump_all(render(values, "chart").values())
        strictly = (
            "--server-side",
            "--force-conflicts",
            "--field-manager=helm",
            "--validate=strict",
        )
        await kubectl(
            "apply", "-f-", "--dry-run=server", "--warnings-as-errors", *strictly, input=manifests
        )
        helm("upgrade", "--install", "roost", CHART, "-f-", values=values)

        async def has_its_pods():
            return len((await kubectl("get", "pods", "-o", "name")).split()) >= pods

        await eventually(has_its_pods)

    namespace = yaml.safe_load((DEPLOY / "kubernetes/base/namespace.yaml").read_text())
    namespace["metadata"]["name"] = "chart"
    await kubectl("apply", "-f-", input=json.dumps(namespace))
    await kubectl("apply", "-f-", input=SERVICE_MONITOR_DEFINITION)
    await kubectl("wait", "--for=condition=Established", "-f-", input=SERVICE_MONITOR_DEFINITION)

    await install(CUSTOMIZED, pods=1)
    await install(CUSTOMIZED | REPLICATED, pods=3)
    helm("uninstall", "roost")
    left = await kubectl("get", "deployments,ingresses,servicemonitors,pvc", "-o", "name")
    assert left.split() == ["persistentvolumeclaim/roost-data"]
    assert not await kubectl("get", "pvc", "-o", "jsonpath={..deletionTimestamp}")
