"""The messages to the ERP: confirmations, durations, schedules and stock."""
