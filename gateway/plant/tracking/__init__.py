"""Cells, and the one rule for them that every dialect calls.

`admission` says whether a cell may be worked on, and `results` records what a machine found. `dialects` has the
table of what differs between protocols. `cells` and `dispositions` have what people decide.
"""
