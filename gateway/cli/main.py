"""The command and its subcommands."""

import click

from gateway.cli import masterdata, store


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="mom-gateway")
def main() -> None:
    """Look after a gateway. The gateway itself is started with `twistd -n mom-gateway`."""


for command in (store.backup, store.restore, *masterdata.COMMANDS):
    main.add_command(command)
