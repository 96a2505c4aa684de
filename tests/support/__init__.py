"""Gateways and peers for tests: on a fake clock, on real sockets, and as a process."""
