"""The loopback ports in an instance's config, which stay the same across restarts.

OpenClaw repeats its migration pass whenever its config differs after variables are filled in.
"""

import json
import random
import socket
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from services.adapters.backends.local.folder import InstanceFolder
from services.adapters.backends.local.logfile import LogWriter
from services.common.loose_json import Json
from services.common.private_files import write_private

# Above the range from which Linux gives ports to outgoing connections.
_PORTS = range(61_000, 65_536)
_ATTEMPTS = 20


def listen_on_kept_port(folder: InstanceFolder, purpose: str) -> socket.socket:
    """Listen on the port that the instance used last time, or store a new one if that is taken."""
    ports = _read_ports(folder)
    if kept := ports.get(purpose):
        with suppress(OSError):
            return _listen(kept)
    listener = _listen_on_new_port(folder)
    ports[purpose] = listener.getsockname()[1]
    write_private(folder.ports, json.dumps(ports))
    if kept:
        LogWriter(folder.logs).note(
            f"Port {kept}, of the {purpose}, is taken. Port {ports[purpose]} replaces it."
        )
    return listener


def _listen_on_new_port(folder: InstanceFolder) -> socket.socket:
    for port in islice(_unassigned_ports(folder), _ATTEMPTS):
        with suppress(OSError):
            return _listen(port)
    return _listen(0)


def _unassigned_ports(folder: InstanceFolder) -> Iterator[int]:
    """Yield candidate ports in random order, skipping those stored by any instance."""
    instances = map(InstanceFolder, folder.path.parent.iterdir())
    assigned = {port for instance in instances for port in _read_ports(instance).values()}
    return (port for port in random.sample(_PORTS, len(_PORTS)) if port not in assigned)


def _read_ports(folder: InstanceFolder) -> dict[str, int]:
    try:
        stored = Json.parse(folder.ports.read_bytes())
    except OSError:
        return {}
    return {name: port for name in stored.names() if 0 < (port := stored[name].count()) < 65_536}


def _listen(port: int) -> socket.socket:
    return socket.create_server(("127.0.0.1", port))
