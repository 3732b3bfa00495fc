from dataclasses import dataclass

from services.backends.interface import Backend
from services.events.wakeups import Wakeups
from services.leases import Leases


@dataclass(frozen=True)
class Operations:
    backend: Backend
    leases: Leases
    wakeups: Wakeups

    @property
    def is_broker_connected(self) -> bool:
        return self.wakeups.is_connected
