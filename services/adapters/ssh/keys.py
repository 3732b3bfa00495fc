"""Generating and describing Ed25519 SSH keys."""

import asyncssh


def generate_private_key() -> str:
    return asyncssh.generate_private_key("ssh-ed25519").export_private_key().decode()


def public_key_of(private_key: str) -> str:
    """The key as one line of `authorized_keys`."""
    return asyncssh.import_private_key(private_key).export_public_key().decode().strip()


def fingerprint_of(private_key: str) -> str:
    """The key's fingerprint, as `ssh-keygen -l` shows it."""
    return asyncssh.import_private_key(private_key).get_fingerprint()


def algorithm_of(private_key: str) -> str:
    return asyncssh.import_private_key(private_key).get_algorithm()
