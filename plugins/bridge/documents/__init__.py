"""Documents in folders, with every version kept."""
