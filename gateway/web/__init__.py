"""Routing, access control and OpenAPI for the two HTTP listeners. It knows no dialect."""
