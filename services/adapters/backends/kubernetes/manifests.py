"""Builds the Kubernetes manifests of an instance."""

import base64
import hashlib
import json
import math
from dataclasses import dataclass, field

from services.adapters.backends.interface import InstanceRef, InstanceSpec
from services.adapters.backends.kubernetes.kinds import (
    BOOT_ANNOTATION,
    CONTAINER,
    INSTANCE_LABEL,
    MANAGER,
    MANAGER_LABEL,
    OPTIONS_ANNOTATION,
    SSH_PORT,
    Kind,
    Manifest,
    object_name,
)
from services.adapters.backends.kubernetes.layout import Layout
from services.adapters.backends.kubernetes.pod_options import PodOptions
from services.adapters.openclaw.package import process_environment
from services.adapters.openclaw.plugins import PLUGINS_VOLUME, files_of_plugin
from services.adapters.openclaw.secrets import mask_secrets
from services.common.limits import DEFAULT_START_SECONDS

AGENT_UID = 1000
STOP_GRACE_SECONDS = 15  # on SIGTERM the gateway would wait five minutes for its turns
MIN_STARTUP_PROBE_SECONDS = 600  # after which the kubelet kills an agent that does not answer
CONFIG_FILE = "openclaw.json"
_NAME_LABEL = "app.kubernetes.io/name"
_MOUNTS = {
    "state": "/data/state",
    "workspace": "/data/workspace",
    "browser": "/data/browser",
    "homebrew": "/home/linuxbrew/.linuxbrew",
    "tmp": "/tmp",
    "home": "/home/agent",
    "config": "/etc/openclaw",
    "plugins": PLUGINS_VOLUME,
    "ssh": "/etc/roost/ssh",
}
# Runs the image's entry point, and so its sshd, with a stand-in for OpenClaw that only waits. That
# works with every image, also one from an earlier release.
_WITHOUT_AGENT = [
    *("tini", "--", "bash", "-c"),
    "mkdir -p /tmp/idle && echo -e '#!/bin/sh\\nexec sleep infinity' > /tmp/idle/openclaw"
    " && chmod +x /tmp/idle/openclaw"
    " && AGENT_DESKTOP=off PATH=/tmp/idle:$PATH exec /opt/agent/entrypoint",
]


@dataclass(frozen=True)
class PodSettings:
    """What the server's settings decide about every agent's pod."""

    default_image: str
    start_seconds: float = DEFAULT_START_SECONDS
    options: PodOptions = field(default_factory=PodOptions)


def manifests_of(spec: InstanceSpec, settings: PodSettings, layout: Layout) -> dict[Kind, Manifest]:
    """Build every manifest except the volume claims.

    The Deployment is last, so that no pod starts before its NetworkPolicy exists.
    """
    public_config = _without_secrets(spec.config)
    bodies: dict[Kind, Manifest] = {
        Kind.SECRET: _secret(spec, with_config=public_config != spec.config),
        Kind.CONFIG_MAP: {"data": {CONFIG_FILE: public_config, **files_of_plugin("companion")}},
        Kind.NETWORK_POLICY: _network_policy(spec),
        Kind.SERVICE: _service(spec.ref),
        Kind.DEPLOYMENT: _deployment(spec, settings, layout),
    }
    name = object_name(spec.ref)
    manifests = {kind: _manifest(kind, spec.ref, name, body) for kind, body in bodies.items()}
    if added := settings.options.pod_fields():
        manifests[Kind.DEPLOYMENT]["metadata"]["annotations"][OPTIONS_ANNOTATION] = " ".join(added)
    return manifests


def claim(ref: InstanceRef, name: str, size: str, storage_class: str | None) -> Manifest:
    spec: Manifest = {
        "accessModes": ["ReadWriteOnce"],
        "resources": {"requests": {"storage": size}},
    }
    if storage_class:
        spec["storageClassName"] = storage_class
    return _manifest(Kind.CLAIM, ref, name, {"spec": spec})


def _manifest(kind: Kind, ref: InstanceRef, name: str, body: Manifest) -> Manifest:
    # The digest reveals a removed field, which comparing only the wanted fields would miss.
    digest = hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()[:16]
    metadata = {"name": name, "labels": _labels(ref), "annotations": {"roost/digest": digest}}
    return {"apiVersion": kind.api_version, "kind": kind.title, "metadata": metadata, **body}


def _labels(ref: InstanceRef) -> dict[str, str]:
    return {_NAME_LABEL: "roost-agent", MANAGER_LABEL: MANAGER, INSTANCE_LABEL: ref.id}


def _without_secrets(config: str) -> str:
    """Mask the secrets that cannot be moved to variables, such as those under `env`."""
    parsed = json.loads(config)
    masked = mask_secrets(parsed)
    return config if masked == parsed else json.dumps(masked, indent=2) + "\n"


def _secret(spec: InstanceSpec, *, with_config: bool) -> Manifest:
    items = {f"env.{name}": value for name, value in spec.environment.items()}
    items["host_key"] = spec.host_key
    items["authorized_keys"] = "".join(f"{key}\n" for key in spec.authorized_keys)
    if with_config:
        items[CONFIG_FILE] = spec.config
    # Use `data`, since a key sent in `stringData` stays when a later apply omits it.
    data = {key: base64.b64encode(value.encode()).decode() for key, value in items.items()}
    return {"type": "Opaque", "data": data}


def _network_policy(spec: InstanceSpec) -> Manifest:
    from_roost = {
        "from": [{"podSelector": {"matchLabels": {_NAME_LABEL: "roost"}}}],
        "ports": [{"protocol": "TCP", "port": SSH_PORT}],
    }
    return {
        "spec": {
            "podSelector": {"matchLabels": {INSTANCE_LABEL: spec.ref.id}},
            # `Egress` with no rule denies every outgoing connection, including DNS.
            "policyTypes": ["Ingress"] if spec.has_open_network else ["Ingress", "Egress"],
            "ingress": [from_roost],
        }
    }


def _service(ref: InstanceRef) -> Manifest:
    return {
        "spec": {
            "type": "ClusterIP",
            "selector": {INSTANCE_LABEL: ref.id},
            "ports": [{"name": "ssh", "protocol": "TCP", "port": SSH_PORT, "targetPort": SSH_PORT}],
            # Roost must connect before readiness, to abort the runs that a starting agent resumes.
            "publishNotReadyAddresses": True,
        }
    }


def _deployment(spec: InstanceSpec, settings: PodSettings, layout: Layout) -> Manifest:
    pod = {
        "automountServiceAccountToken": False,
        "enableServiceLinks": False,
        "terminationGracePeriodSeconds": STOP_GRACE_SECONDS,
        "securityContext": {
            "runAsNonRoot": True,
            "runAsUser": AGENT_UID,
            "runAsGroup": AGENT_UID,
            "fsGroup": AGENT_UID,
            "fsGroupChangePolicy": "OnRootMismatch",
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        "containers": [_container(spec, settings, layout)],
        "volumes": _volumes(spec, layout),
        **settings.options.pod_fields(),
    }
    metadata = {"labels": _labels(spec.ref), "annotations": {BOOT_ANNOTATION: spec.boot}}
    return {
        "spec": {
            "replicas": int(spec.running or spec.serves_files),
            "revisionHistoryLimit": 1,
            "strategy": {"type": "Recreate"},
            "selector": {"matchLabels": {INSTANCE_LABEL: spec.ref.id}},
            "template": {"metadata": metadata, "spec": pod},
        }
    }


def _container(spec: InstanceSpec, settings: PodSettings, layout: Layout) -> Manifest:
    start_seconds = max(settings.start_seconds, MIN_STARTUP_PROBE_SECONDS)
    resources, secret = spec.resources, object_name(spec.ref)
    environment: dict[str, Manifest] = {
        name: {"valueFrom": {"secretKeyRef": {"name": secret, "key": f"env.{name}"}}}
        for name in sorted(spec.environment)
    }
    environment |= {name: {"value": text} for name, text in process_environment(resources).items()}
    agent: Manifest = {
        "startupProbe": _probe("live", period=5, failures=math.ceil(start_seconds / 5)),
        "readinessProbe": _probe("ready", period=15, failures=3),
        "livenessProbe": _probe("live", period=30, failures=4),
    }
    return {
        "name": CONTAINER,
        "image": spec.image or settings.default_image,
        "ports": [{"name": "ssh", "protocol": "TCP", "containerPort": SSH_PORT}],
        "env": [{"name": name, **source} for name, source in environment.items()],
        "resources": {
            "requests": {"cpu": resources.cpu_request, "memory": resources.memory_request},
            "limits": {"cpu": resources.cpu_limit, "memory": resources.memory_limit},
        },
        "securityContext": {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        },
        "volumeMounts": [layout.mount(name, path) for name, path in _MOUNTS.items()],
        **({"command": _WITHOUT_AGENT} if spec.serves_files else agent),
        # Puts the end of a crashed agent's log into the pod's status.
        "terminationMessagePolicy": "FallbackToLogsOnError",
    }


def _probe(question: str, *, period: int, failures: int) -> Manifest:
    return {
        "exec": {"command": ["agent-probe", question]},
        "periodSeconds": period,
        "timeoutSeconds": 10,
        "failureThreshold": failures,
    }


def _volumes(spec: InstanceSpec, layout: Layout) -> list[Manifest]:
    name = object_name(spec.ref)
    # The later source wins, so a config that holds secrets is read from the Secret. Unlike
    # variables, that lets a secret change under a running agent.
    config = [
        {"configMap": {"name": name}},
        {"secret": {"name": name, "optional": True, "items": _files(CONFIG_FILE)}},
    ]
    plugins = [{"key": file, "path": f"companion/{file}"} for file in files_of_plugin("companion")]
    ssh = {"secretName": name, "defaultMode": 0o440, "items": _files("host_key", "authorized_keys")}
    return [
        *(
            {"name": volume, "persistentVolumeClaim": {"claimName": claim_name}}
            for volume, claim_name in layout.claim_names(spec.ref).items()
        ),
        {"name": "tmp", "emptyDir": {}},
        {"name": "home", "emptyDir": {}},
        {"name": "config", "projected": {"sources": config}},
        {"name": "plugins", "configMap": {"name": name, "items": plugins}},
        {"name": "ssh", "secret": ssh},
    ]


def _files(*keys: str) -> list[Manifest]:
    return [{"key": key, "path": key} for key in keys]
