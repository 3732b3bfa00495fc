class Roles:
    pass
