"""The files of a local instance, through which Roost and the instance's runner communicate."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from services.common.private_files import is_locked, write_private

# Set in the environment of every process of an instance, so that orphans can be found.
MARKER_VARIABLE = "ROOST_INSTANCE_DIR"


@dataclass(frozen=True)
class Launch:
    """A runner's start-up parameters. They go by standard input, to keep secrets off the disk."""

    boot: str
    command: list[str]
    environment: dict[str, str]
    host_key: str
    start_seconds: float
    max_concurrent_starts: int
    sandbox: list[str]  # the start of a command line that runs in it, or nothing
    python_environment: dict[str, str]  # what Python needs to find its libraries
    memory_bytes: int


@dataclass(frozen=True)
class RunnerState:
    """The status that a runner writes for Roost to read.

    A new field needs a default, since runners of an older Roost are adopted.
    """

    pid: int
    boot: str
    ssh_port: int  # 0 for a sandbox, which has a socket in the folder
    agent_pid: int | None = None
    last_exit: str | None = None
    failing: bool = False
    starts: int | None = None  # how many agent processes it has started
    is_queued: bool = False  # whether the agent waits for others to finish starting
    agent_started_at: float | None = None  # tells the agent from a later process with its id


class InstanceFolder:
    """The paths in one instance's folder."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.config = path / "openclaw.json"
        self.authorized_keys = path / "authorized_keys"
        self.state = path / "state"
        self.workspace = path / "workspace"
        self.home = path / "home"
        self.logs = path / "logs"
        self.programs = path / "bin"
        self.temporary = path / "tmp"
        self.ssh_socket = path / "ssh.sock"
        self.runner_lock = path / "runner.lock"  # held for as long as the runner lives
        self.runner_state = path / "runner.json"
        self.ports = path / "ports.json"
        self.start_queue = path.parent / ".starts"
        self.servers_lock = servers_lock(path.parent)

    def create(self) -> None:
        for folder in (self.path, self.state, self.workspace, self.home, self.logs, self.programs):
            folder.mkdir(mode=0o700, exist_ok=True)

    def has_runner(self) -> bool:
        return is_locked(self.runner_lock, exclusively=True)

    def read_runner_state(self) -> RunnerState | None:
        try:
            return RunnerState(**json.loads(self.runner_state.read_bytes()))
        except (OSError, ValueError, TypeError):
            return None

    def write_runner_state(self, state: RunnerState) -> None:
        write_private(self.runner_state, json.dumps(asdict(state)))


def servers_lock(instances_dir: Path) -> Path:
    """The lock file on which every server that uses these instances holds a shared lock."""
    return instances_dir / "servers.lock"
