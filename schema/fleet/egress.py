"""Types for what an instance may connect to, and what it has asked for."""

from datetime import datetime

import strawberry
from strawberry import ID

from models import EgressMode
from schema.common.describe import describe_enum, field
from schema.common.relay import connection_of
from schema.common.scalars import BigInt

describe_enum(
    EgressMode,
    "Which hosts an instance may connect to. Its models and Roost's tools are always within reach.",
    OPEN="Any. A sandbox still goes through the proxy, and reaches no link-local address.",
    PUBLIC="Those with a public address, and `privateHosts`.",
    ALLOW_LIST="Only `allowedHosts` and `privateHosts`.",
)

PATTERNS = "Such as example.com, *.example.com or example.com:8443. Without a port, 80 and 443."


@strawberry.type(description="What an instance may connect to. Without isolation it is `OPEN`.")
class EgressPolicy:
    mode: EgressMode = field("The rule for hosts that are not listed.")
    allowed_hosts: list[str] = field(f"Hosts that are allowed by name. {PATTERNS}")
    private_hosts: list[str] = field("Allowed hosts that may have a private or loopback address.")


@strawberry.type(description="A host and port that an instance has asked Roost's proxy for.")
class EgressHost:
    host: str = field("Its name or address.")
    port: int = field("Its port.")
    connections: BigInt = field("How often it was connected to.")
    refusals: BigInt = field("How often it was refused.")
    refusal: str | None = field("Why the latest attempt was refused. Null if it was not.")
    needs_admin: bool = field("Whether that was for a private address, which can be allowed.")
    last_at: datetime = field("When it was last asked for.")


EgressHostConnection = connection_of(EgressHost)


@strawberry.input(description="An instance's egress policy. What is omitted is left alone.")
class SetEgressPolicyInput:
    instance_id: ID = field("The instance's id or name.")
    mode: EgressMode | None = field(
        "`OPEN` is for administrators, unless it is the installation's default.", default=None
    )
    allowed_hosts: list[str] | None = field(PATTERNS, default=None)
    private_hosts: list[str] | None = field("Only an administrator may add one.", default=None)


@strawberry.input(description="One more host for an instance's policy.")
class AllowEgressHostInput:
    instance_id: ID = field("The instance's id or name.")
    host: str = field(PATTERNS)
    is_private: bool = field("Add it to `privateHosts`. For administrators.", default=False)
