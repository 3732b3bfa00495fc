"""SSH keys, connections and the local endpoint. Only this package imports asyncssh."""

import warnings

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "DSA is deprecated")  # asyncssh mentions it; Roost uses none
    import asyncssh  # noqa: F401
