"""Callbacks, and the events that clients post for each other."""
