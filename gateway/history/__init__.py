"""What is finished leaves LMDB for compressed files, and is read from there. docs/history.md has the design."""
