from dataclasses import dataclass

from services.chat.errands import Errands
from services.chat.ledger import TurnLedger


@dataclass(frozen=True)
class Approvals:
    ledger: TurnLedger
    errands: Errands
    shares_host: bool
