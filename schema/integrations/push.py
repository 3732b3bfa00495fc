"""Types for the devices that receive push notifications."""

from datetime import datetime

import strawberry
from strawberry import ID

from schema.common.describe import field


@strawberry.type(description="A device that is sent notifications.")
class PushDevice:
    id: ID = field("The id that `unregisterPushToken` returns.")
    name: str | None = field("What its user calls it.")
    masked: str = field("Its token's last four characters.")
    created_at: datetime = field("When it was first registered.")


@strawberry.input(description="A device of the viewer's.")
class RegisterPushTokenInput:
    token: str = field("Its registration token from Firebase Cloud Messaging.")
    name: str | None = field("What to call it.", default=None)
