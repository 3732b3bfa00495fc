"""Types for snapshots and for the operations on instances."""
