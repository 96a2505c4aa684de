"""Each case has a short form, for every run of the tests, and a full one, which SOAK=full chooses."""

import os

import pytest

FULL = os.environ.get("SOAK") == "full"
patient = pytest.mark.timeout(7200 if FULL else 300)


def size(short, full):
    return full if FULL else short


def report(text):
    """Show a figure. pytest prints it with -s or -rP."""
    print(f"\n  {text}", flush=True)
