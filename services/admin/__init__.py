"""Running the installation: setup, settings, health, backups, retention and removals.

It may import `automation`, `channels`, `integrations`, `remote` and the layers below them.
"""
