import strawberry


@strawberry.type
class SessionFiles:
    """The fields of `Session` about its files."""


@strawberry.type
class MessageAttachments:
    """The fields of `Message` about its files."""
