"""The errors of SSH connections."""


class SshError(Exception):
    """An SSH connection or operation failed."""


class SshRefusedError(SshError):
    """One side rejected the other's key. A retry is unlikely to help."""


class HostKeyChangedError(SshRefusedError):
    """The server's host key is not the one pinned for the instance."""
