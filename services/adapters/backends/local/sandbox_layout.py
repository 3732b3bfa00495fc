"""Where a sandboxed instance finds its files. Its ports and plugins lie where a pod's do."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from services.adapters.backends.local.bubblewrap import USER_ID
from services.adapters.backends.local.folder import InstanceFolder
from services.adapters.openclaw.plugins import (
    PLUGINS_FOLDER,
    PLUGINS_VOLUME,
    RELAY_PLUGIN_IN_IMAGE,
    copy_plugins,
)
from services.common.private_files import remove_tree, write_private

INSIDE = InstanceFolder(Path("/instance"))

_SETTINGS = {
    "passwd": f"agent:x:{USER_ID}:{USER_ID}:Agent:{INSIDE.home}:/bin/bash\n",
    "group": f"agent:x:{USER_ID}:\n",
    "hosts": "127.0.0.1 localhost instance\n::1 localhost\n",
    "nsswitch.conf": "passwd: files\ngroup: files\nhosts: files\n",
}


def prepare_folder(folder: InstanceFolder) -> list[str | Path]:
    """Lay out what a sandbox needs, and return its mounts.

    The folder is read-only inside, but for four folders in it, in which Roost opens nothing.
    """
    copy_plugins(folder.path)
    settings, plugins = folder.path / "etc", folder.path / PLUGINS_FOLDER
    settings.mkdir(mode=0o700, exist_ok=True)
    mounts: list[str | Path] = ["--ro-bind", folder.path, INSIDE.path]
    for path in (folder.state, folder.workspace, folder.home):
        mounts += ("--bind", path, INSIDE.path / path.name)
    mounts += ("--bind", folder.temporary / "tmp", "/tmp")
    mounts += ("--bind", folder.temporary / "shm", "/dev/shm")
    mounts += ("--ro-bind", plugins, PLUGINS_VOLUME)
    mounts += ("--ro-bind", plugins / "relay", RELAY_PLUGIN_IN_IMAGE)
    for name, text in _SETTINGS.items():
        write_private(settings / name, text)
        mounts += ("--ro-bind", settings / name, f"/etc/{name}")
    return mounts


def clear_temporary(folder: InstanceFolder) -> None:
    """Empty the sandbox's /tmp before each start. A link left there could divert a mount."""
    remove_tree(folder.temporary)
    for path in (folder.temporary, folder.temporary / "tmp", folder.temporary / "shm"):
        path.mkdir(mode=0o700)


@contextmanager
def ssh_address(folder: InstanceFolder) -> Iterator[str]:
    """Yield a short name for the SSH socket, since a socket's path may have only 107 bytes."""
    descriptor = os.open(folder.path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{descriptor}/{folder.ssh_socket.name}"
    finally:
        os.close(descriptor)


def listen_for_ssh(folder: InstanceFolder) -> socket.socket:
    """Bind the socket from outside, so that the agent cannot put another in its place."""
    folder.ssh_socket.unlink(missing_ok=True)
    with ssh_address(folder) as address:
        return socket.create_server(address, family=socket.AF_UNIX)
