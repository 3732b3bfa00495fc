from services.limits import Limits


async def enforce_retention(limits: Limits) -> None:
    """A chore for housekeeping."""
