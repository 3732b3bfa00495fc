import strawberry


@strawberry.type
class AgentQuery:
    pass


@strawberry.type
class AgentMutation:
    pass
