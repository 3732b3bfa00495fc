"""Root fields for snapshots, clones, imports and upgrades."""
