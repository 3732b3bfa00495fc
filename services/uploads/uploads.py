from dataclasses import dataclass

from services.chat.errands import Errands


@dataclass(frozen=True)
class Uploads:
    errands: Errands
