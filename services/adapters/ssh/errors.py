class SshError(Exception):
    pass


class SshRefusedError(SshError):
    """One side did not accept the other's key. Waiting is unlikely to mend it."""


class HostKeyChangedError(SshRefusedError):
    pass
