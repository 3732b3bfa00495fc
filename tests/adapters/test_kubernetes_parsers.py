import json
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from roost.settings import load_settings
from services.adapters.backends.interface import Phase
from services.adapters.backends.kubernetes.drift import amount_of
from services.adapters.backends.kubernetes.kinds import Kind
from services.adapters.backends.kubernetes.layout import Layout
from services.adapters.backends.kubernetes.logs import LineNumberer
from services.adapters.backends.kubernetes.manifests import PodSettings, manifests_of
from services.adapters.backends.kubernetes.observation import observe
from services.common.errors import SetupError
from services.common.loose_json import Json
from services.common.quantities import Storage
from tests.support.kubernetes.admission import UNITS, amount, canonical
from tests.support.kubernetes.driver import new_spec
from tests.support.kubernetes.streams import stamped

ONE_REPLICA = Json({"spec": {"replicas": 1}})
SETTINGS = PodSettings("image")


@given(st.integers(1, 10**6), st.sampled_from(sorted(UNITS)))
def test_a_quantity_keeps_its_value_in_the_servers_spelling(number, unit):
    quantity = f"{number}{unit}"
    assert amount_of(canonical(quantity)) == amount_of(quantity) == amount(quantity)


@given(
    st.lists(st.tuples(st.sampled_from([0, 0, 1, -5, 10**9]), st.binary(max_size=9)), max_size=30),
    st.integers(1, 60),
)
def test_positions_grow_however_the_log_is_stamped_and_cut(steps, chunk):
    moment, data = 1_800_000_000 * 10**9, b""
    for step, text in steps:
        moment += step
        data += stamped(moment, text.replace(b"\n", b""))
    numberer = LineNumberer()
    lines = [line for at in range(0, len(data), chunk) for line in numberer.feed(data[at:][:chunk])]
    assert lines == LineNumberer().feed(data)
    assert [line.position for line in lines] == sorted({line.position for line in lines})
    assert len(lines) == len(steps)


def test_a_timestamp_means_the_same_in_any_zone_and_length():
    short, long = b"2027-01-01T02:00:00.5+02:00 a\n", b"2027-01-01T00:00:00.500000000Z a\n"
    assert LineNumberer().feed(short) == LineNumberer().feed(long) != []


@pytest.mark.parametrize(
    "config",
    [
        {"channels": {"telegram": {"botToken": "hush"}}},
        {"env": {"vars": {"ANY": "hush"}}},
        {"mcp": {"servers": {"a": {"headers": {"X-Any": "${A} hush!"}, "args": ["hush"]}}}},
        {"models": {"providers": {"a": {"baseUrl": "https://me:hush@example.com/v1"}}}},
    ],
)
def test_secrets_are_kept_out_of_the_config_map(config):
    manifests = manifests_of(new_spec(config=json.dumps(config)), SETTINGS, Layout.ONE_CLAIM)
    assert "hush" not in json.dumps(manifests[Kind.CONFIG_MAP])
    assert "openclaw.json" in manifests[Kind.SECRET]["data"]


def test_a_config_without_secrets_is_left_as_it_is():
    manifests = manifests_of(spec := new_spec(), SETTINGS, Layout.ONE_CLAIM)
    assert manifests[Kind.CONFIG_MAP]["data"]["openclaw.json"] == spec.config
    assert "openclaw.json" not in manifests[Kind.SECRET]["data"]


def test_a_pod_that_cannot_be_made_or_was_evicted_is_explained():
    failure = {"type": "ReplicaFailure", "status": "True", "message": "exceeded quota"}
    seen = observe(Json(ONE_REPLICA.value | {"status": {"conditions": [failure]}}), [], [])
    assert (seen.failing, seen.reason) == (True, "The pod cannot be created: exceeded quota.")
    evicted = Json({"status": {"phase": "Failed", "message": "The node was low on memory."}})
    assert "low on memory" in observe(ONE_REPLICA, [evicted], []).reason
    assert observe(Json(), [evicted], []).phase is Phase.ABSENT


def test_last_words_never_hold_the_end_of_an_answer():
    ending = {"exitCode": 1, "message": ("private " * 300 + '"}\nit broke\n')[-2048:]}
    status = {"containerStatuses": [{"name": "agent", "state": {"terminated": ending}}]}
    reason = observe(ONE_REPLICA, [Json({"status": status})], []).reason
    assert reason == "The agent exited with code 1: it broke. Restart 1 follows."


def test_the_errors_that_end_sshd_are_quoted():
    message = (
        "Bind to port 2222 on 0.0.0.0 failed: Address already in use.\r\n"
        "Connection closed by 10.0.0.7 port 40122 [preauth]\r\n"
        "sshd has ended\n"
    )
    state = {"terminated": {"exitCode": 1, "message": message}}
    pod = Json({"status": {"containerStatuses": [{"name": "agent", "state": state}]}})
    assert "already in use. sshd has ended." in observe(ONE_REPLICA, [pod], []).reason


@pytest.mark.parametrize(
    ("sizes", "total"),
    [((), "25Gi"), (("1.5Gi", "1Ti"), "1065472Mi"), (("1G", "1G", "1G", "500M"), "3500M")],
)
def test_the_one_claim_is_as_large_as_the_four_sizes_together(sizes, total):
    assert [*Layout.ONE_CLAIM.claim_sizes(new_spec().ref, Storage(*sizes)).values()] == [total]


@pytest.mark.parametrize(
    ("name", "value", "problem"),
    [
        ("RUNTIME_CLASS", "gVisor", "'gVisor' is not a Kubernetes name"),
        ("IMAGE_PULL_SECRETS", "good, not/good", "'not/good' is not a Kubernetes name"),
        ("NODE_SELECTOR", "pool", "write 'pool' as key=value"),
        ("NODE_SELECTOR", "pool=a,pool=b", "two values"),
        ("NODE_SELECTOR", "pool!=a", "'pool!' is not a valid key"),
        ("NODE_SELECTOR", "pool=" + "a" * 64, "not a valid value"),
        ("TOLERATIONS", "pool=a:NoSchedule-", "'NoSchedule-' is not an effect"),
        ("TOLERATIONS", ":NoSchedule", "as key=value:effect"),
        ("TOLERATIONS", "[{key: pool}]", "not valid JSON"),
        ("TOLERATIONS", '["pool"]', "write a JSON object"),
        ("TOLERATIONS", '[{"name": "pool"}]', "has no 'name'"),
        ("TOLERATIONS", '[{"key": "gpu", "value": true}]', "value must be a string"),
        ("TOLERATIONS", '[{"key": "a", "operator": "In"}]', "not an operator"),
        ("TOLERATIONS", '[{"operator": "Exists", "value": "a"}]', "takes no value"),
        ("TOLERATIONS", '[{"key": "a", "tolerationSeconds": 5}]', "needs the effect NoExecute"),
        ("TOLERATIONS", "[{}]", "needs the operator Exists"),
    ],
)
def test_a_bad_pod_option_is_refused_by_name(monkeypatch, name, value, problem):
    monkeypatch.setenv(f"ROOST_{name}", value)
    with pytest.raises(SetupError, match=f"^ROOST_{name}: .*{problem}"):
        load_settings()


def test_tolerations_are_read_as_taints_or_as_json(monkeypatch):
    wanted = [
        {"key": "example.com/pool", "operator": "Equal", "value": "a", "effect": "NoSchedule"},
        {"key": "gpu", "operator": "Exists", "effect": "NoExecute"},
        {"key": "spot", "operator": "Exists"},
    ]
    for text in (" example.com/pool = a:NoSchedule, gpu:NoExecute\nspot,", json.dumps(wanted)):
        monkeypatch.setenv("ROOST_TOLERATIONS", text)
        assert list(load_settings().tolerations) == wanted


def test_the_local_backend_does_not_load_the_client():
    check = "import sys, roost.assembly; sys.exit('kubernetes_asyncio' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
