"""A pod's container: the agent's image as `AgentContainer` runs it, with the pod's own mounts."""

import shlex
import sys
import sysconfig
from pathlib import Path

from tests.support.agent_image import (
    AGENT_ID,
    IMAGE_SOURCE,
    VOLUMES,
    AgentContainer,
    assignments,
)

_PYTHON_HOME = Path(sys.base_prefix).resolve()
_PYTHON = Path("/opt/python") / Path(sys.executable).resolve().relative_to(_PYTHON_HOME)
_FAKE_OPENCLAW_FOLDERS = {
    "opt/python": _PYTHON_HOME,
    "opt/packages": sysconfig.get_path("platlib"),
    "opt/support": Path(__file__).parents[1],
}
_FAKE_OPENCLAW = f"""#!/bin/sh
export PYTHONHOME=/opt/python PYTHONPATH=/opt/packages LD_LIBRARY_PATH=/opt/python/lib
exec {_PYTHON} -P /opt/support/fake_openclaw.py "$@"
"""


class PodContainer(AgentContainer):
    """Runs the image's entry point and sshd as user 1000, with the fake OpenClaw as the agent.

    `mounts` gives a folder of this machine, and whether it is read-only, for each mount path.
    """

    def __init__(self, folder, pod_spec, environment, mounts):
        context = pod_spec["securityContext"]
        assert context["runAsUser"] == context["runAsGroup"] == context["fsGroup"] == AGENT_ID
        super().__init__(folder, _FAKE_OPENCLAW)
        self._environment = assignments(IMAGE_SOURCE / "Dockerfile", "ENV") | environment
        self._environment["AGENT_DESKTOP"] = "off"
        self._pod_mounts = {path.lstrip("/"): mount for path, mount in mounts.items()}
        self._mounts |= _FAKE_OPENCLAW_FOLDERS
        for path in (*_FAKE_OPENCLAW_FOLDERS, *self._pod_mounts):
            (self.root / path).mkdir(parents=True, exist_ok=True)
        for file in self.root.glob("etc/**/..data"):
            file.unlink()  # so that the config and keys come from the pod's volumes alone

    def _mount_commands(self):
        usual_volumes = {f"mount --bind {volume} {volume}" for volume in VOLUMES}
        for command in super()._mount_commands():
            if command.startswith("pivot_root"):
                for path, (source, is_read_only) in self._pod_mounts.items():
                    options = "bind,ro" if is_read_only else "bind"
                    yield shlex.join(["mount", "-o", options, str(source), path])
            if command not in usual_volumes:
                yield command
