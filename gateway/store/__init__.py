"""Durable state: tables, the group commit, the journal, repeat markers, migrations and backups."""
