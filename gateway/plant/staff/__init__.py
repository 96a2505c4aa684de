"""The people who work the equipment: their records, passwords and logins."""
