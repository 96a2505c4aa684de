"""One folder for each dialect. A plugin imports the core and never another plugin."""
