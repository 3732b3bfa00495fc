"""The Kubernetes backend on a real control plane, with the shipped Role and a simulated node."""

import asyncio
import json
from contextlib import aclosing
from dataclasses import replace

import pytest

from services.adapters.backends.interface import BackendError, InstanceRef, Phase
from services.adapters.backends.kubernetes.connect import connect
from services.adapters.backends.kubernetes.pod_options import PodOptions
from services.adapters.openclaw.package import GATEWAY_PORT
from services.adapters.ssh.errors import SshError, SshRefusedError
from services.adapters.ssh.keys import generate_private_key, public_key_of
from services.common.errors import SetupError
from services.common.quantities import Resources
from tests.support.certificate import make_certificate
from tests.support.kubernetes import fixtures
from tests.support.kubernetes.driver import (
    config_with,
    drive,
    kubernetes_backend,
    new_spec,
    saying,
)
from tests.support.kubernetes.namespace import PLURALS
from tests.support.kubernetes.node import CLAIMS
from tests.support.kubernetes.node_pod import MISSING_IMAGE
from tests.support.waiting import eventually

driver = fixtures.kube_driver


async def test_a_fleet_at_rest_causes_no_writes_even_from_a_new_roost(namespace, driver):
    spec = new_spec(resources=Resources("1000m", "2000m", "1024Mi", "1.5Gi"))
    await driver.up(spec)
    assert len(namespace.writes) == 6
    async with drive(await kubernetes_backend(namespace.kubeconfig)) as second:
        for backend in (driver.backend, second.backend):
            await backend.apply(spec)
        assert len(namespace.writes) == 6


async def test_the_pod_is_confined_and_only_roost_reaches_it(namespace, driver):
    await driver.up(spec := new_spec())
    assert await namespace.counts(spec.ref.id) == dict.fromkeys(PLURALS, 1)
    pod = await namespace.pod(spec.ref.id)
    assert pod.spec["automountServiceAccountToken"] is False
    assert pod.container["securityContext"]["readOnlyRootFilesystem"]
    assert "host_key" not in json.dumps(pod.container)
    assert {"name": "NODE_OPTIONS", "value": "--max-old-space-size=2867"} in pod.container["env"]
    service = (await namespace.only("services", spec.ref.id))["spec"]
    assert (service["type"], [port["port"] for port in service["ports"]]) == ("ClusterIP", [2222])
    assert service["publishNotReadyAddresses"]
    (rule,) = (await namespace.only("networkpolicies", spec.ref.id))["spec"]["ingress"]
    assert rule["from"] == [{"podSelector": {"matchLabels": {"app.kubernetes.io/name": "roost"}}}]

    folders = ["/data/state", "/data/workspace", "/data/browser", "/home/linuxbrew/.linuxbrew"]
    script = 'id -u; for folder; do touch "$folder/new" && echo "$folder"; done'
    done = await pod.exec("sh", "-c", script, "sh", *folders, "/etc/openclaw", "/opt")
    assert done.stdout.split() == ["1000", *folders]
    assert len({pod.path(folder) for folder in folders}) == 4


async def test_a_closed_network_allows_no_egress_and_keeps_the_pod(namespace, driver):
    before = await driver.up(spec := new_spec())
    policy = await namespace.only("networkpolicies", spec.ref.id)
    open_rules = policy["spec"]
    closed_rules = open_rules | {"policyTypes": ["Ingress", "Egress"]}
    assert open_rules["policyTypes"] == ["Ingress"]

    async def reach_rules(wanted_spec, rules):
        async def has_rules():
            return (await namespace.only("networkpolicies", spec.ref.id))["spec"] == rules

        await driver.until(wanted_spec, has_rules)

    await reach_rules(closed := replace(spec, has_open_network=False), closed_rules)
    path = f"networkpolicies/{policy['metadata']['name']}"
    await namespace.api.patch(path, {"spec": {"egress": [{}]}})  # allows everything
    await reach_rules(closed, closed_rules)
    await reach_rules(spec, open_rules)
    assert {resource for _, resource in namespace.writes[6:]} == {"networkpolicies"}
    assert await driver.backend.observe(spec.ref) == before


async def test_instances_with_the_same_longest_name_stay_apart(namespace, driver):
    specs = [new_spec(ref=InstanceRef(f"inst_{n}", "9" * 40), running=False) for n in (1, 2)]
    for spec in specs:
        await driver.backend.apply(spec)
    await driver.remove(specs[0].ref)
    assert await namespace.counts("inst_1") == {}
    assert (await namespace.counts("inst_2"))["deployments"] == 1
    await driver.remove(specs[1].ref, keep_data=True)
    assert await namespace.counts("inst_2") == {CLAIMS: 1}


async def test_secrets_in_a_config_reach_the_agent_but_not_the_config_map(namespace, driver):
    spec = new_spec(config=config_with(env={"KEY": "sk-first"}))
    before = await driver.up(spec)
    await driver.greet(spec)
    file = (await namespace.pod(spec.ref.id)).path("/etc/openclaw") / "openclaw.json"
    assert file.read_text() == spec.config
    assert "sk-first" not in json.dumps(await namespace.all("configmaps"))
    for config in (config_with(env={"KEY": "sk-second"}), config_with()):
        await driver.backend.apply(replace(spec, config=config))
        await eventually(lambda config=config: file.read_text() == config)
    assert "openclaw.json" not in (await namespace.only("secrets", spec.ref.id))["data"]
    assert await driver.backend.observe(spec.ref) == before


async def test_a_rollout_says_why_the_new_pod_is_not_up(driver):
    huge = new_spec(boot="0-huge", resources=Resources("100", "100"))
    seen = await driver.reach(huge, saying("Insufficient cpu"))
    assert (seen.phase, seen.boot) == (Phase.PENDING, "0-huge")
    assert seen.reason.startswith("The pod cannot be scheduled")
    spec = replace(huge, boot="0-x", resources=Resources(), image=MISSING_IMAGE)
    seen = await driver.reach(spec, lambda seen: seen.failing)
    assert seen.reason == "The image missing:1 cannot be pulled: manifest unknown."


async def test_a_runtime_class_that_does_not_exist_is_explained(namespace):
    options = PodOptions(runtime_class="nowhere")
    async with drive(await kubernetes_backend(namespace.kubeconfig, pod_options=options)) as driver:
        seen = await driver.reach(new_spec(), lambda seen: seen.failing)
    assert 'RuntimeClass "nowhere" not found' in seen.reason


async def test_kills_and_crash_loops_are_explained(namespace, driver):
    first = await driver.up(spec := new_spec())
    (await namespace.pod(spec.ref.id)).kill(out_of_memory=True)
    seen = await driver.reach(spec, lambda seen: seen.endpoint not in (None, first.endpoint))
    assert "ran out of memory" in seen.reason
    crashing = replace(spec, boot="0-x", environment={"FAULT": "crash"})
    seen = await driver.reach(crashing, lambda seen: seen.failing)
    assert "exited with code 1: it all went wrong. Restart" in seen.reason


@pytest.mark.parametrize("polls", [10, 100])
async def test_sshds_lines_do_not_hide_a_crash(namespace, driver, polls):
    """With 100 polls, the end of the log that the kubelet keeps has nothing but sshd's lines."""
    first = await driver.up(spec := new_spec())
    await driver.greet(spec)
    pod = await namespace.pod(spec.ref.id)
    run = pod.runs[-1]
    run.print(b"it broke")
    async with driver.ssh(spec) as ssh:
        for port in (GATEWAY_PORT + 5, *[5900] * polls):  # one is forbidden, and the other closed
            with pytest.raises(SshError):
                await ssh.open_tunnel(port)
    await eventually(lambda: sum(b"port 5900: failed" in line for _, line in run.lines) == polls)
    pod.stop_agent()
    seen = await driver.reach(spec, lambda seen: seen.endpoint not in (None, first.endpoint))
    assert seen.reason == "The agent exited with code 0: it broke."


async def test_a_log_loses_and_repeats_nothing_across_cuts_and_restarts(namespace, driver):
    first = await driver.up(spec := new_spec())
    pod, source, followed = await namespace.pod(spec.ref.id), driver.backend.logs(spec.ref), []

    async def follow_until(batches, text):
        while not any(text in line.text for line in followed):
            followed.extend(await anext(batches))

    async with asyncio.timeout(60), aclosing(source.follow(0)) as batches:
        await follow_until(batches, '"ready"')
        await follow_until(batches, "Server listening")
        pod.runs[-1].print(b"same", b"same", b"\xff", b"one more")
        await follow_until(batches, "one more")
        tail = await driver.log(spec, await source.position_before_last(3))
        assert [line.text for line in tail] == ["same", "\ufffd", "one more"]
        namespace.node.cut_log_streams()
        pod.runs[-1].print(b"last words")
        pod.kill()
        await driver.reach(spec, lambda seen: seen.endpoint not in (None, first.endpoint))
        pod.runs[-1].print(b"two more")
        await follow_until(batches, "two more")
    printed = [line.decode(errors="replace").rstrip() for run in pod.runs for _, line in run.lines]
    assert [line.text.rstrip() for line in followed] == printed[: len(followed)]
    assert (await driver.log(spec))[: len(followed)] == followed

    rules = (await namespace.api.get("roles/roost"))["rules"]
    rules = [rule for rule in rules if rule["resources"] != ["pods/log"]]
    await namespace.api.patch("roles/roost", {"rules": rules})

    async def is_refused():
        return not await namespace.may("get", "pods", "log")

    await eventually(is_refused)
    with pytest.raises(BackendError, match="403"):
        await source.read(0)


async def test_a_setup_that_cannot_work_is_refused_with_the_reason(namespace, tmp_path):
    kubeconfig = namespace.kubeconfig
    with pytest.raises(SetupError, match="nowhere cannot be used"):
        await connect(str(tmp_path / "nowhere"), None)
    with pytest.raises(SetupError, match=r"namespace default.*forbidden"):
        await connect(str(kubeconfig), "default")
    namespace.use_token("stale")
    with pytest.raises(SetupError, match="Unauthorized"):
        await connect(str(kubeconfig), None)
    make_certificate(other := tmp_path / "other.crt")
    trusted = str(namespace.control_plane.certificate)
    kubeconfig.write_text(kubeconfig.read_text().replace(trusted, str(other)))
    with pytest.raises(SetupError, match="certificate verify failed"):
        await connect(str(kubeconfig), None)


async def test_a_new_key_works_only_once_the_kubelet_has_delivered_it(namespace, driver):
    await driver.up(spec := new_spec())
    namespace.node.refreshes_volumes = False
    new_key = generate_private_key()
    await driver.backend.apply(replace(spec, authorized_keys=(public_key_of(new_key),)))
    await driver.greet(spec)
    with pytest.raises(SshRefusedError):
        async with driver.ssh(spec, new_key):
            pass
    await namespace.node.resume()
    await driver.greet(spec, new_key)
