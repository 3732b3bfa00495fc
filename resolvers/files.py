import strawberry


@strawberry.type
class FileMutation:
    pass
