"""Builds and starts the gateway from explicit lists, reloads its settings, and finds the plugins."""
