"""The topics of wake-ups that ask for work. An event stream's topic is its id."""

FLEET_TOPIC = "fleet"  # an instance was added or removed, or a replica left
PUSH_TOPIC = "push"
SNAPSHOTS_TOPIC = "snapshots"  # one may be ready to be removed
SLEEP_TOPIC = "sleep"  # an instance is to wake


def reconcile_topic(instance_id: str) -> str:
    return f"reconcile:{instance_id}"


def turns_topic(instance_id: str) -> str:
    return f"turns:{instance_id}"


def work_topic(instance_id: str) -> str:
    return f"work:{instance_id}"


def operations_topic(instance_id: str) -> str:
    return f"operations:{instance_id}"


def terminal_topic(instance_id: str) -> str:
    return f"terminals:{instance_id}"
