"""Commands that delete what a trial left behind, and retire equipment."""

import sys
from collections.abc import Sequence

import click

from gateway.cli.api_client import ApiClient, Refused, segment, with_api_client
from gateway.cli.delivery import confirm, yes_option
from gateway.cli.output import counted, plain

_reason_option = click.option("--reason", default="", help="Why, for the event.")


@click.group()
def delete() -> None:
    """Delete trial cells and trays, or retire equipment.

    Their events stay. A refusal does not stop the rest, and makes the exit code 1.
    """


@delete.command()
@click.argument("serials", nargs=-1, required=True)
@_reason_option
@yes_option
@with_api_client
def cell(api: ApiClient, serials: tuple[str, ...], reason: str, yes: bool) -> None:
    """Delete cells, with their verdicts. Their bookings stay."""
    confirm(yes, f"The gateway will take {counted(len(serials), 'cell')} for new and good. Delete?")
    _delete_each(api, "cells", serials, reason=reason)


@delete.command()
@click.argument("barcodes", nargs=-1, required=True)
@_reason_option
@yes_option
@with_api_client
def tray(api: ApiClient, barcodes: tuple[str, ...], reason: str, yes: bool) -> None:
    """Delete trays. Their cells stay."""
    confirm(yes, f"This empties and deletes {counted(len(barcodes), 'tray')}. Delete?")
    _delete_each(api, "trays", barcodes, reason=reason)


@delete.command()
@click.argument("codes", nargs=-1, required=True)
@yes_option
@with_api_client
def equipment(api: ApiClient, codes: tuple[str, ...], yes: bool) -> None:
    """Retire equipment that is offline, with its channels and alarms."""
    confirm(yes, f"The unfinished runs of {', '.join(codes)} will get no result. Retire?")
    _delete_each(api, "equipment", codes, force=1)


def _delete_each(api: ApiClient, kind: str, names: Sequence[str], **query: object) -> None:
    failed = False
    for name in dict.fromkeys(names):
        try:
            api.call("DELETE", f"{kind}/{segment(name)}", **query)
            click.echo(f"{plain(name)}  deleted")
        except Refused as refusal:
            if refusal.answer.status not in (404, 409):
                raise
            click.echo(plain(f"{name}  {refusal.message}"))
            failed = True
    if failed:
        sys.exit(1)
