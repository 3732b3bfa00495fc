"""Where the archives of snapshots are kept: in a folder, or in an S3-compatible bucket."""
