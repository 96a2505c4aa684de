"""Cells, the trays that they sit in, and their dwell in each process."""
