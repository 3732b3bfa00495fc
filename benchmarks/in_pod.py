"""The `roost` command, with a pod's service account in a folder: FOLDER ARGUMENTS..."""

import sys

from kubernetes_asyncio.config import incluster_config

from roost.cli import app

if __name__ == "__main__":
    folder = sys.argv.pop(1)
    incluster_config.SERVICE_TOKEN_FILENAME = f"{folder}/token"
    incluster_config.SERVICE_CERT_FILENAME = f"{folder}/ca.crt"
    app()
