"""The cgroup's files, in a plain folder: no test may change a real cgroup."""

import os
import subprocess

from services.adapters.backends.local.memory_limit import MemoryLimit, delegated_cgroup


def test_a_sandbox_joins_a_cgroup_with_its_limit(tmp_path):
    limit, cgroup = MemoryLimit("one", 1 << 30, tmp_path), tmp_path / "roost-one"
    pid = subprocess.check_output(limit.wrap(["sh", "-c", "echo $$"]), text=True)
    assert (cgroup / "cgroup.procs").read_text() == pid
    assert (cgroup / "memory.max").read_text() == "1073741824"
    (cgroup / "memory.events").write_text("max 7\noom 2\noom_kill 2\n")
    assert (limit.kills, limit.description) == (2, "Its memory is held to 1,024 MiB by a cgroup.")
    assert "every second" in MemoryLimit("one", 1, tmp_path / "missing").description


def test_only_a_users_own_cgroup_with_the_controller_is_used(tmp_path, monkeypatch):
    (given := tmp_path / "roost.service").mkdir()
    (own := tmp_path / "own").write_text("0::/roost.service/server\n")
    if os.geteuid() == 0:
        os.chown(given, 1000, 1000)
    (controllers := given / "cgroup.subtree_control").write_text("cpu memory\n")
    monkeypatch.setattr(os, "getuid", lambda: given.stat().st_uid + 1)
    assert delegated_cgroup(tmp_path, own) is None
    monkeypatch.setattr(os, "getuid", lambda: given.stat().st_uid)
    assert delegated_cgroup(tmp_path, own) == given
    controllers.write_text("cpu\n")
    assert delegated_cgroup(tmp_path, own) is None
