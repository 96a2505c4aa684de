"""Orders, operations and their phases, booking, workplaces, shifts and OEE."""
