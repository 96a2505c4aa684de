"""The built-in plugins, one folder each: device dialects, kinds of destination, the Bridge API and the console."""
