"""Commands for cells and trays: looking them up, deciding on them, and tracing them."""

from collections.abc import Iterator, Mapping
from typing import Any

import click

from gateway.cli.api_client import ApiClient, segment, with_api_client
from gateway.cli.output import json_option, plain, print_json, print_table

reason_option = click.option("--reason", required=True, help="Why. It goes into the history.")
_DISPOSITIONS = {
    "scrap": "Scrap cells. Their last booking becomes scrap, and no retest clears them.",
    "rework": "Send cells back for rework. Their last booking becomes rework.",
    "accept": "Accept cells as they are. Their last booking becomes yield.",
}
_MOST_LEVELS = 8


def warn(answer: Mapping[str, Any]) -> None:
    for warning in answer.get("warnings", ()):
        click.echo(f"warning: {plain(warning)}", err=True)


@click.group()
def cell() -> None:
    """Find and trace cells, and scrap, rework or accept them."""


@cell.command("list")
@click.option("--status", type=click.Choice(["OK", "NG", "Rework", "Hold"], case_sensitive=False), help="Their status.")
@click.option("--order", help="Their production order.")
@click.option("--product", help="Their product.")
@click.option("--material", help="A lot or a cell that they consumed.")
@click.option("--indirect", is_flag=True, help="With --material: also the modules and packs above them.")
@click.option("--parent", help="The product that they are parts of.")
@click.option("--tray", help="The tray that they are in.")
@click.option("--hold", metavar="ID", help="A hold that covers them.")
@click.option("--grade", help="The grade that their plan gave them.")
@click.option("--contains", help="Any part of the serial.")
@json_option
@with_api_client
def list_cells(api: ApiClient, as_json: bool, indirect: bool, **filters: str | None) -> None:
    """List the cells that match all the filters."""
    items = list(api.items("cells", limit=1000, indirect=int(indirect), **filters))
    if as_json:
        return print_json(items)
    fields = ("serial", "status", "order", "step", "grade", "tray", "parent")
    rows = [[*(each[field] for field in fields), "; ".join(each["reasons"])] for each in items]
    return print_table([*(field.title() for field in fields), "Reasons"], rows, "No cell matches.")


@cell.command()
@click.argument("serial")
@json_option
@with_api_client
def show(api: ApiClient, serial: str, as_json: bool) -> None:
    """Show a cell's status, the reasons for it, and its way through its plan."""
    found = api.get(f"cells/{segment(serial)}")
    if as_json:
        return print_json(found)
    for field in ("serial", "status", "product", "order", "grade", "bind_code", "tray", "parent"):
        if found[field]:
            click.echo(f"{field.replace('_', ' ').capitalize():<10} {plain(found[field])}")
    for reason in found["reasons"]:
        click.echo(f"{'Reason':<10} {plain(reason)}")
    rows = [
        [
            *(step[field] for field in ("process", "state", "attempts", "time")),
            "  ".join(f"{code}={value:g}" for code, value in step["values"].items()),
        ]
        for step in found["steps"]
    ]
    if rows:
        click.echo()
    return print_table(("Step", "State", "Attempts", "Time", "Values"), rows)


@cell.command("set")
@click.argument("serials", metavar="SERIAL...", nargs=-1, required=True)
@click.option("--product", help="The product whose plan they follow.")
@click.option("--order", help="Its production order.")
@click.option("--bind-code", help="What a sorter groups it by.")
@with_api_client
def set_fields(api: ApiClient, serials: tuple[str, ...], **fields: str | None) -> None:
    """Create cells, or set their product, order or bind code."""
    for serial in serials:
        _show_line(api.call("PUT", f"cells/{segment(serial)}", fields))


def _add_disposition(action: str) -> None:
    @cell.command(action, help=_DISPOSITIONS[action])
    @click.argument("serials", metavar="SERIAL...", nargs=-1, required=True)
    @reason_option
    @click.option("--step", hidden=action != "rework", help="Where to. [default: the step that failed]")
    @with_api_client
    def command(api: ApiClient, serials: tuple[str, ...], **given: str | None) -> None:
        for serial in serials:
            _show_line(api.call("POST", f"cells/{segment(serial)}/disposition", given | {"action": action}))


for _action in _DISPOSITIONS:
    _add_disposition(_action)


@cell.command()
@click.argument("serial")
@json_option
@with_api_client
def genealogy(api: ApiClient, serial: str, as_json: bool) -> None:
    """Show all that went into a cell, and the products that it went into."""
    tree = api.get(f"cells/{segment(serial)}/genealogy")
    if as_json:
        return print_json(tree)
    above: list[str] = []
    parent = tree["parent"]
    while parent and len(above) < _MOST_LEVELS:
        above.append(parent)
        parent = api.get(f"cells/{segment(parent)}")["parent"]
    click.echo(plain(" in ".join([tree["serial"], *above])))
    return print_table(
        ("Consumed", "Kind", "Quantity", "Equipment", "Time"), _below(api, tree, 0), "It consumed nothing."
    )


@cell.command("remove-part")
@click.argument("serial")
@click.argument("part")
@reason_option
@with_api_client
def remove_part(api: ApiClient, serial: str, part: str, reason: str) -> None:
    """Record that PART was taken out of the product SERIAL."""
    api.call("DELETE", f"cells/{segment(serial)}/parts/{segment(part)}", reason=reason)
    click.echo(plain(f"{part} is no longer a part of {serial}."))


@click.group()
def tray() -> None:
    """Show a tray, or end its stay in a machine."""


@tray.command("show")
@click.argument("barcode")
@json_option
@with_api_client
def show_tray(api: ApiClient, barcode: str, as_json: bool) -> None:
    """Show where a tray is, and its cells."""
    found = api.get(f"trays/{segment(barcode)}")
    if as_json:
        return print_json(found)
    place = f"in {found['equipment']} since {found['entered_at']}" if found["equipment"] else "in no equipment"
    click.echo(plain(f"{found['barcode']} is {place}."))
    cells = {each["serial"]: each for each in api.items("cells", tray=barcode, limit=1000)}
    fields = ("status", "step", "grade")
    rows = [
        [each["position"], each["serial"], *(cells.get(each["serial"], {}).get(field) for field in fields)]
        for each in found["cells"]
    ]
    return print_table(("Position", "Serial", "Status", "Step", "Grade"), rows, "It is empty.")


@tray.command("end-stay")
@click.argument("barcode")
@reason_option
@with_api_client
def end_stay(api: ApiClient, barcode: str, reason: str) -> None:
    """Take a tray out of its machine, whatever its dwell."""
    found = api.call("DELETE", f"trays/{segment(barcode)}/stay", reason=reason)
    click.echo(plain(f"{found['barcode']} has left {found['process']}."))


def _show_line(answer: Mapping[str, Any]) -> None:
    click.echo(plain(f"{answer['serial']}  {answer['status']}  {'; '.join(answer['reasons'])}".rstrip()))
    warn(answer)


def _below(api: ApiClient, tree: Mapping[str, Any], level: int) -> Iterator[list[object]]:
    for each in (*tree["materials"], *tree["parts"]):
        kind = f"part, {each['status']}" if "serial" in each else "lot"
        name = each.get("serial") or each["material"]
        yield ["· " * level + name, kind, f"{each['quantity']:g}", each["equipment"], each["time"]]
        if "serial" in each and level < _MOST_LEVELS:
            yield from _below(api, api.get(f"cells/{segment(name)}/genealogy"), level + 1)
