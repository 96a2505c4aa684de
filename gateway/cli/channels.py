"""Commands for the channels of a cycler cabinet."""

import re
import sys
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import click

from gateway.cli.api_client import ApiClient, Refused, segment, with_api_client
from gateway.cli.output import json_line, json_option, plain, print_json, print_table

_RANGE = re.compile(r"(?:ch)?([0-9]{1,5})(?:-(?:ch)?([0-9]{1,5}))?", re.IGNORECASE)
_OUTCOMES = {"ok": "OK", "refused": "NG", "no_answer": "no answer", "not_sent": "not sent"}
_VERDICTS = {409: "NG", 503: "failed", 504: "no answer"}


def read_channels(context: click.Context, parameter: click.Parameter, text: str) -> list[int]:
    numbers: list[int] = []
    for part in unicodedata.normalize("NFKC", text).replace(" ", "").split(","):
        match = _RANGE.fullmatch(part)
        if not match or not 1 <= int(match[1]) <= int(match[2] or match[1]):
            raise click.BadParameter(f'"{plain(part)}" is not a channel; write them like 5, CH005 or 1-8,12')
        numbers += range(int(match[1]), int(match[2] or match[1]) + 1)
    return list(dict.fromkeys(numbers))


def _job_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in (
        click.option("--force", "reason", metavar="REASON", help="Also start held or scrapped cells. Books nothing."),
        click.option("--order", help="The production order that the cells count for."),
        click.option("--data-path", required=True, help="The cabinet's folder for the measurements."),
        click.option("--process", required=True, help="The name of the test process on the cabinet."),
    ):
        command = option(command)
    return command


def _job(options: Mapping[str, str | None]) -> dict[str, object]:
    job: dict[str, object] = {name: value for name, value in options.items() if value}
    return job if options["reason"] is None else job | {"force": True}


@click.group()
def channel() -> None:
    """List, start, stop, pause, resume or correct a cabinet's channels.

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
@_job_options
@json_option
@with_api_client
def start(
    api: ApiClient, cabinet: str, channels: list[int], barcodes: tuple[str, ...], as_json: bool, **job: str
) -> None:
    """Start a test on each of CHANNELS."""
    named = _named(channels, barcodes)
    _send(api, cabinet, "start", {number: _job(job) | named[number] for number in channels}, as_json)


@channel.command("start-tray")
@click.argument("cabinet")
@click.argument("tray")
@_job_options
@click.option("--first-channel", type=click.IntRange(1), default=1, help="The channel of position 1. [default: 1]")
@json_option
@with_api_client
def start_tray(api: ApiClient, cabinet: str, tray: str, first_channel: int, as_json: bool, **job: str) -> None:
    """Start every cell of TRAY, each on the channel of its position."""
    path = f"equipment/{segment(cabinet)}/trays/{segment(tray)}/start"
    items = api.call("POST", path, _job(job) | {"first_channel": first_channel})["items"]
    if as_json:
        print_json(items)
    else:
        rows = [
            [f"CH{each['channel']:03}", each["serial"], _OUTCOMES[each["outcome"]], _remarks(each)] for each in items
        ]
        print_table(("Channel", "Serial", "Answer", "Message"), rows, "")
    if any(each["outcome"] != "ok" for each in items):
        sys.exit(1)


@channel.command()
@click.argument("cabinet")
@click.argument("channels", metavar="CHANNEL", callback=read_channels)
@click.argument("barcode")
@click.option("--process", help="For a run that was begun by hand: its test process.")
@click.option("--order", help="The production order that the cell counts for.")
@click.option("--reason", help="Why, for the cell's history.")
@with_api_client
def correct(api: ApiClient, cabinet: str, channels: list[int], **given: str | None) -> None:
    """Say which cell is really on a channel."""
    if len(channels) != 1:
        raise click.UsageError("a barcode belongs to one channel")
    body = {name: value for name, value in given.items() if value}
    answer = api.call("PUT", f"equipment/{segment(cabinet)}/channels/{channels[0]}", body)
    click.echo(plain(f"CH{channels[0]:03}  {answer['barcode']}  {'; '.join(answer['warnings'])}".rstrip()))


def _add_simple_command(action: str) -> None:
    @channel.command(action, help=f"{action.title()} the test on each of CHANNELS.")
    @click.argument("cabinet")
    @click.argument("channels", callback=read_channels)
    @click.option("--barcode", "-b", "barcodes", multiple=True, help="Only if this is the cell. One for each channel.")
    @json_option
    @with_api_client
    def command(api: ApiClient, cabinet: str, channels: list[int], barcodes: tuple[str, ...], as_json: bool) -> None:
        _send(api, cabinet, action, _named(channels, barcodes) if barcodes else {n: {} for n in channels}, as_json)


def _named(channels: list[int], barcodes: Sequence[str]) -> dict[int, dict[str, object]]:
    if len(set(barcodes)) != len(barcodes) or len(barcodes) != len(channels):
        raise click.UsageError(f"give a different --barcode for each channel: {len(channels)} in all")
    return {number: {"barcode": barcode} for number, barcode in zip(channels, barcodes, strict=True)}


def _remarks(answer: Mapping[str, Any]) -> str:
    return "; ".join(filter(None, [answer["message"], *(f"warning: {each}" for each in answer.get("warnings", ()))]))


for _action in ("stop", "pause", "resume"):
    _add_simple_command(_action)


def _send(api: ApiClient, cabinet: str, action: str, jobs: Mapping[int, object], as_json: bool) -> None:
    """Each answer is printed as it comes, so that an interruption hides none. A refusal does not stop the rest."""
    failed = False
    for number, job in jobs.items():
        try:
            answer = api.call("POST", f"equipment/{segment(cabinet)}/channels/{number}/{action}", job)
            status, message = 200, _remarks(answer)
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
