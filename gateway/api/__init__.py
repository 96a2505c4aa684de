"""The operator API under /api/v1/: routes and their bodies. It has no reactions and no timers."""
