"""What every other package uses: errors, time and threads, metrics, backoff and periodic work."""
