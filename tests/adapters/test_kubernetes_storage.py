"""An instance's volume claims, on a real control plane."""

from dataclasses import asdict, replace

from services.adapters.backends.kubernetes.kinds import object_name
from services.adapters.backends.kubernetes.manifests import claim
from services.common.quantities import Storage
from tests.support.kubernetes import fixtures
from tests.support.kubernetes.driver import drive, kubernetes_backend, new_spec, saying
from tests.support.kubernetes.node import CLAIMS, UNAVAILABLE_SIZE
from tests.support.waiting import eventually

driver = fixtures.kube_driver


def each(size):
    return Storage(*[size] * 4)


async def until_sizes(namespace, driver, spec, sizes):
    async def has_sizes():
        return await namespace.claim_sizes(spec.ref.id) == sizes

    await driver.until(spec, has_sizes)


async def test_a_claim_grows_once_bound_and_never_shrinks(namespace, driver):
    namespace.node.provisions_volumes = False
    spec = new_spec(storage=each("1Gi"))
    await driver.reach(spec, saying(f"claims are pending: {object_name(spec.ref)}-data."))
    await driver.backend.apply(larger := replace(spec, storage=each("2048Mi")))
    assert await namespace.claim_sizes(spec.ref.id) == ["4Gi"]
    await namespace.node.resume()
    namespace.node.provisions_volumes = False
    seen = await driver.reach(larger, lambda seen: seen.warning)
    assert seen.warning.endswith("has not yet grown from 4Gi to 8Gi.")
    await namespace.node.resume()
    await driver.reach(larger, lambda seen: not seen.warning)
    assert not driver.backend.can_shrink_to(spec.ref, spec.storage)
    await driver.up(spec)
    assert await namespace.claim_sizes(spec.ref.id) == ["8Gi"]


async def test_a_claim_whose_class_cannot_grow_holds_nothing_up(namespace):
    backend = await kubernetes_backend(namespace.kubeconfig, storage_class="fixed")
    async with drive(backend, patience=60) as driver:
        await driver.up(spec := new_spec())
        seen = await driver.up(replace(spec, boot="1-second", storage=Storage(state="9Gi")))
        assert "cannot grow from 25Gi to 29Gi" in seen.warning
        assert "must support resize" in seen.warning
        await driver.reach(replace(spec, boot="1-second"), lambda seen: not seen.warning)


async def test_a_claim_that_got_no_volume_is_made_again_smaller(namespace, driver):
    spec = new_spec(storage=each("256Gi"))
    await driver.reach(spec, saying("claims are pending"))
    assert await namespace.claim_sizes(spec.ref.id) == [UNAVAILABLE_SIZE]
    assert driver.backend.can_shrink_to(spec.ref, each("1Gi"))
    await driver.up(replace(spec, storage=each("1Gi")))
    assert await namespace.claim_sizes(spec.ref.id) == ["4Gi"]


async def test_an_instance_with_four_claims_keeps_them(namespace, driver):
    spec = new_spec()
    name = object_name(spec.ref)
    for folder, size in asdict(spec.storage).items():
        manifest = claim(spec.ref, f"{name}-{folder}", size, "fixed" if folder == "state" else None)
        await namespace.api.create(CLAIMS, f"{name}-{folder}", **manifest)

    async def has_noticed_them():
        return not driver.backend.can_shrink_to(spec.ref, Storage(state="9Gi", homebrew="9Gi"))

    await driver.backend.check()
    await eventually(has_noticed_them)
    await driver.up(spec)
    await driver.greet(spec)
    pod = await namespace.pod(spec.ref.id)
    assert {"name": "workspace", "mountPath": "/data/workspace"} in pod.container["volumeMounts"]
    assert pod.spec["volumes"][:4] == [
        {"name": folder, "persistentVolumeClaim": {"claimName": f"{name}-{folder}"}}
        for folder in ("state", "workspace", "homebrew", "browser")
    ]
    spec = replace(spec, storage=Storage(workspace="8Gi"))
    await until_sizes(namespace, driver, spec, ["5Gi", "10Gi", "5Gi", "8Gi"])

    # Without their labels Roost sees no claim, and an apply of a smaller size is refused.
    for folder in asdict(spec.storage):
        await namespace.api.patch(f"{CLAIMS}/{name}-{folder}", {"metadata": {"labels": None}})
    await until_sizes(
        namespace, driver, replace(spec, storage=Storage()), ["5Gi", "10Gi", "5Gi", "8Gi"]
    )
    assert await namespace.pod(spec.ref.id) is pod
