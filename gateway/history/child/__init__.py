"""What runs outside the gateway's process: all use of DuckDB, and all long work on files."""
