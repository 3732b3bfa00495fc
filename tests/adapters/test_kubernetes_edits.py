"""Edits by hand and restores, on a real control plane with its rules of field ownership."""

import json
from dataclasses import replace

import pytest

from services.adapters.backends.interface import BackendError, Phase
from services.adapters.backends.kubernetes.kinds import object_name
from services.adapters.backends.kubernetes.pod_options import PodOptions
from tests.support.kubernetes import fixtures
from tests.support.kubernetes.driver import config_with, drive, kubernetes_backend, new_spec
from tests.support.waiting import eventually

driver = fixtures.kube_driver

POD = "/spec/template/spec"
AGENT = f"{POD}/containers/0"
NO_OWNERS = {"metadata": {"managedFields": [{}]}}


def setting(path, value):
    return [{"op": "replace", "path": path, "value": value}]


# Each is an object's plural and a patch. Server-side apply repairs the first five, and either
# refuses or ignores the rest.
EDITS = [
    ("services", {"spec": {"type": "NodePort"}}),
    ("secrets", {"data": {"authorized_keys": ""}}),
    ("configmaps", {"metadata": {"labels": None}}),
    ("deployments", {"spec": {"revisionHistoryLimit": 5}}),
    ("networkpolicies", {"spec": {"ingress": [{}]}}),
    ("networkpolicies", {"spec": {"egress": [{}]}}),
    ("services", setting("/spec/ports/0/port", 22)),
    ("secrets", {"data": {"env.ADDED": "YQ=="}}),
    ("secrets", {"immutable": True, "data": {"authorized_keys": ""}}),
    ("configmaps", {"immutable": True, "data": {"openclaw.json": "{}"}}),
    ("configmaps", {"data": {"openclaw.json": None}, "binaryData": {"openclaw.json": "e30="}}),
    (
        "deployments",
        {"spec": {"strategy": {"type": "RollingUpdate", "rollingUpdate": {"maxSurge": 2}}}},
    ),
    ("deployments", setting(f"{AGENT}/env/0", {"name": "OPENCLAW_GATEWAY_TOKEN", "value": "x"})),
    ("deployments", setting(f"{AGENT}/livenessProbe", {"tcpSocket": {"port": 2222}})),
    ("deployments", setting(f"{AGENT}/ports/0/containerPort", 22)),
    ("deployments", setting(f"{AGENT}/name", "renamed")),
    ("deployments", setting(f"{POD}/volumes/0", {"name": "data", "emptyDir": {}})),
]


async def content(namespace, plural, spec):
    """The instance's objects of one kind, without what the server assigns."""
    found = []
    for item in await namespace.all(plural, spec.ref.id):
        for assigned in ("clusterIP", "clusterIPs"):
            item.get("spec", {}).pop(assigned, None)
        found.append(item | {"metadata": item["metadata"]["labels"], "status": None})
    return found


async def until_content(namespace, driver, spec, plural, wanted):
    async def is_repaired():
        return await content(namespace, plural, spec) == wanted

    await driver.until(spec, is_repaired)


async def test_every_edit_and_deletion_is_undone(namespace, driver):
    await driver.stop(spec := new_spec(running=False))
    name = object_name(spec.ref)
    for plural, edit in EDITS:
        print(plural, edit)
        wanted = await content(namespace, plural, spec)
        await namespace.api.patch(f"{plural}/{name}", edit)
        assert await content(namespace, plural, spec) != wanted
        await until_content(namespace, driver, spec, plural, wanted)
    for plural in dict(EDITS):
        wanted = await content(namespace, plural, spec)
        await namespace.api.delete(f"{plural}/{name}")
        await until_content(namespace, driver, spec, plural, wanted)


async def test_a_deployment_that_was_made_again_with_another_selector_is_replaced(
    namespace, driver
):
    await driver.stop(spec := new_spec(running=False))
    name, wanted = object_name(spec.ref), await content(namespace, "deployments", spec)
    other = (await namespace.only("deployments", spec.ref.id))["spec"]
    other["selector"] = {"matchLabels": {"by": "hand"}}
    other["template"]["metadata"]["labels"] = {"by": "hand"}
    await namespace.api.delete(f"deployments/{name}")
    await namespace.api.create("deployments", name, spec=other)
    await until_content(namespace, driver, spec, "deployments", wanted)


async def test_a_manifest_that_is_itself_refused_harms_nothing_and_still_stops(namespace, driver):
    await driver.up(spec := new_spec())
    config_map = await content(namespace, "configmaps", spec)
    too_large = replace(spec, running=False, config=json.dumps({"ui": "a b " * 300_000}))
    with pytest.raises(BackendError, match=r"422.*Too long"):
        await driver.backend.apply(too_large)
    assert await content(namespace, "configmaps", spec) == config_map

    async def has_stopped():
        return (await driver.backend.observe(spec.ref)).phase is Phase.ABSENT

    await eventually(has_stopped)


async def test_a_finalizer_that_holds_a_deleted_object_is_named(namespace, driver):
    await driver.stop(spec := new_spec(running=False))
    path = f"deployments/{object_name(spec.ref)}"
    await namespace.api.patch(path, {"metadata": {"finalizers": ["example.test/hold"]}})
    await namespace.api.delete(path)
    seen = await driver.reach(spec, lambda seen: seen.warning)
    assert seen.warning.endswith("until its finalizers are removed: example.test/hold.")
    await namespace.api.patch(path, {"metadata": {"finalizers": None}})
    assert (await driver.up(replace(spec, running=True))).warning is None


async def test_what_is_no_longer_wanted_goes_although_roost_does_not_own_it(namespace, driver):
    plain = new_spec(running=False)
    spec = replace(
        plain,
        environment={**plain.environment, "OLD_KEY": "sk-old"},
        config=config_with(env={"KEY": "sk-old"}),
    )
    options = PodOptions("kata", {"pool": "a"}, [{"operator": "Exists"}], ["one", "two"])
    earlier = await kubernetes_backend(namespace.kubeconfig, pod_options=options)
    async with drive(earlier):
        await earlier.apply(spec)
    name = object_name(spec.ref)
    by_hand = [{"op": "add", "path": f"{AGENT}/env/-", "value": {"name": "TZ", "value": "UTC"}}]
    await namespace.api.patch(f"deployments/{name}", by_hand)
    for plural in ("secrets", "deployments"):
        restored = await namespace.api.patch(f"{plural}/{name}", NO_OWNERS)
        assert "managedFields" not in restored["metadata"]

    options = PodOptions(image_pull_secrets=["two"])
    later = await kubernetes_backend(namespace.kubeconfig, pod_options=options)
    async with drive(later):
        await later.apply(plain)
    assert (await namespace.only("secrets", spec.ref.id))["data"].keys() == {
        *("authorized_keys", "host_key", "env.OPENCLAW_GATEWAY_TOKEN")
    }
    pod = await namespace.pod_template(spec.ref.id)
    variables = {variable["name"] for variable in pod["containers"][0]["env"]}
    assert variables & {"OLD_KEY", "TZ"} == {"TZ"}
    assert not pod.keys() & {"runtimeClassName", "nodeSelector", "tolerations"}
    assert pod["imagePullSecrets"] == [{"name": "two"}]

    async def has_no_options():
        return "imagePullSecrets" not in await namespace.pod_template(spec.ref.id)

    await driver.until(plain, has_no_options)
