"""From the journal to each destination: cursors, retries, dead letters, retention, and the HTTP client."""
