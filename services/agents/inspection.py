from dataclasses import dataclass

from services.fleet.links import Links
from services.fleet.records import InstanceRecords


@dataclass(frozen=True)
class Inspection:
    records: InstanceRecords
    links: Links
