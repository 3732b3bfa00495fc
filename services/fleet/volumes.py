"""Reaches an instance's files as a whole: directly if it is local, and otherwise over SSH."""

from dataclasses import dataclass
from functools import partial

from models import Instance
from services.adapters.backends.local.volume_access import LocalVolumeAccess
from services.adapters.ssh.connection import SshConnection
from services.adapters.ssh.errors import SshError
from services.adapters.volumes.programs import Volumes


@dataclass(frozen=True)
class InstanceVolumes:
    local: LocalVolumeAccess | None
    max_bytes: int

    def of(self, instance: Instance, ssh: SshConnection | None) -> Volumes:
        if self.local:
            run = partial(self.local.run_python, instance.id, instance.is_sandboxed)
            return Volumes(run, self.max_bytes)
        if ssh is None:
            raise SshError("The SSH connection was lost.")
        return Volumes(ssh.run_python, self.max_bytes, is_remote=True)
