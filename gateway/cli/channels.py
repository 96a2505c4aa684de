"""Commands for the channels of a cycler cabinet."""

import re
import sys
import unicodedata
from collections.abc import Mapping

import click

from gateway.cli.api_client import ApiClient, Refused, segment, with_api_client
from gateway.cli.output import json_line, json_option, plain, print_json, print_table

_RANGE = re.compile(r"(?:ch)?([0-9]{1,5})(?:-(?:ch)?([0-9]{1,5}))?", re.IGNORECASE)
_VERDICTS = {409: "NG", 503: "failed", 504: "no answer"}


def read_channels(context: click.Context, parameter: click.Parameter, text: str) -> list[int]:
    numbers: list[int] = []
    for part in unicodedata.normalize("NFKC", text).replace(" ", "").split(","):
        match = _RANGE.fullmatch(part)
        if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]):
            raise click.BadParameter(f'"{plain(part)}" is not a channel; write them like 5, CH005 or 1-8,12')
        numbers += range(int(match[1]), int(match[2] or match[1]) + 1)
    return list(dict.fromkeys(numbers))


@click.group()
def channel() -> None:
    """List, start, stop, pause or resume a cabinet's channels.

    CHANNELS is written like 5, CH005 or 1-8,12. The exit code is 1 unless the cabinet said OK to all.
    """


@channel.command("list")
@click.argument("cabinet")
@json_option
@with_api_client
def list_channels(api: ApiClient, cabinet: str, as_json: bool) -> None:
    """Show each channel's state and cell."""
    items = list(api.items(f"equipment/{segment(cabinet)}/channels"))
    if as_json:
        return print_json(items)
    fields = ("channel", "state", "barcode", "process", "message")
    rows = [[each[field] for field in fields] for each in items]
    return print_table([field.title() for field in fields], rows, "It has reported no channels.")


@channel.command()
@click.argument("cabinet")
@click.argument("channels", callback=read_channels)
@click.option("--barcode", "-b", "barcodes", multiple=True, required=True, help="The cell. One for each channel.")
@click.option("--process", required=True, help="The name of the test process on the cabinet.")
@click.option("--data-path", required=True, help="The cabinet's folder for the measurements.")
@click.option("--order", default="", help="The production order that the cells count for.")
@json_option
@with_api_client
def start(
    api: ApiClient, cabinet: str, channels: list[int], barcodes: tuple[str, ...], as_json: bool, **job: str
) -> None:
    """Start a test on each of CHANNELS."""
    if len(set(barcodes)) != len(barcodes) or len(barcodes) != len(channels):
        raise click.UsageError(f"give a different --barcode for each channel: {len(channels)} in all")
    given = {name: value for name, value in job.items() if value}
    jobs = {number: given | {"barcode": barcode} for number, barcode in zip(channels, barcodes, strict=True)}
    _send(api, cabinet, "start", jobs, as_json)


def _add_simple_command(action: str) -> None:
    @channel.command(action, help=f"{action.title()} the test on each of CHANNELS.")
    @click.argument("cabinet")
    @click.argument("channels", callback=read_channels)
    @json_option
    @with_api_client
    def command(api: ApiClient, cabinet: str, channels: list[int], as_json: bool) -> None:
        _send(api, cabinet, action, {number: {} for number in channels}, as_json)


for _action in ("stop", "pause", "resume"):
    _add_simple_command(_action)


def _send(api: ApiClient, cabinet: str, action: str, jobs: Mapping[int, object], as_json: bool) -> None:
    """Each answer is printed as it comes, so that an interruption hides none. A refusal does not stop the rest."""
    failed = False
    for number, job in jobs.items():
        try:
            answer = api.call("POST", f"equipment/{segment(cabinet)}/channels/{number}/{action}", job)
            status, message = 200, answer["message"]
        except Refused as refusal:
            if refusal.answer.status not in _VERDICTS:
                raise
            status, message, failed = refusal.answer.status, refusal.message, True
        if as_json:
            click.echo(json_line({"channel": number, "ok": status == 200, "status": status, "message": message}))
        else:
            click.echo(f"CH{number:03}  {_VERDICTS.get(status, 'OK')}  {plain(message)}".rstrip())
    if failed:
        sys.exit(1)
