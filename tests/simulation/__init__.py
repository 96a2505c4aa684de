"""The real gateway in a simulated plant, under faults that all follow from one seed. `run.py` joins the parts."""
