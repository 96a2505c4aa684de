"""Equipment with its link, state, alarms, parameters, recipes, samples and command log."""
