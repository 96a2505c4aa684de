"""Machines that are connected by settings: what all kinds of source share. The transports are plugins."""
