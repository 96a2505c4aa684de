"""From bytes to values: encodings, tolerant JSON, message shapes and times. Clean input is the fast path."""
