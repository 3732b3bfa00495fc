"""SSH keys, connections and the local endpoint.

It may import `events` and the layers below it. Only this package imports asyncssh.
"""

import warnings

# Importing asyncssh prints warnings that DSA is deprecated. Roost uses no DSA keys.
with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "DSA is deprecated")
    import asyncssh  # noqa: F401
