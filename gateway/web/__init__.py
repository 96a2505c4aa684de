"""The two HTTP sites, access control, and the operator API."""
