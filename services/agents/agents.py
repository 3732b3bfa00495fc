from collections.abc import Sequence
from dataclasses import dataclass

from models import Agent
from services.access.actor import Actor
from services.chat.errands import Errands
from services.chat.sessions import Sessions
from services.events.log import EventLog
from services.fleet.links import Links
from services.fleet.records import InstanceRecords


@dataclass(frozen=True)
class Agents:
    records: InstanceRecords
    links: Links
    events: EventLog
    errands: Errands
    sessions: Sessions
    shares_host: bool

    async def by_id(self, actor: Actor, ids: Sequence[str]) -> list[Agent]:
        return await actor.agents().filter(id__in=ids)
