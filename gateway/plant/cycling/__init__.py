"""The channels of cycler cabinets, their test runs, and the commands that start and stop them."""
