"""Generated input for our own parsers and routes: seeded in the tests, open-ended in `python -m tests.fuzz`."""
