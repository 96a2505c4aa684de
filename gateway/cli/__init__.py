"""The `mom-gateway` command."""
