import strawberry


@strawberry.type
class ServerQuery:
    pass
