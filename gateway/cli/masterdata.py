"""Commands for master data."""

import click

COMMANDS: list[click.Command] = []
