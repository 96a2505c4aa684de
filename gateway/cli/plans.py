"""Commands for control plans. `import` and `export` take them as spreadsheets."""

from pathlib import Path

import click

from gateway.cli.api_client import ApiClient, segment, with_api_client
from gateway.cli.output import counted, json_option, plain, print_json, print_table


@click.group()
def plan() -> None:
    """List, show, put or delete control plans."""


@plan.command("list")
@json_option
@with_api_client
def list_plans(api: ApiClient, as_json: bool) -> None:
    """List the plans."""
    items = list(api.items("plans"))
    if as_json:
        return print_json(items)
    rows = [
        [each["product"], each["version"], ", ".join(step["process"] for step in each["steps"]), each["updated_at"]]
        for each in items
    ]
    return print_table(("Product", "Version", "Steps", "Changed"), rows, "There is no plan.")


@plan.command()
@click.argument("product")
@json_option
@with_api_client
def show(api: ApiClient, product: str, as_json: bool) -> None:
    """Show a product's plan. With --json, in the form that `put` takes."""
    found = api.get(f"plans/{segment(product)}")
    if as_json:
        return print_json(found)
    rows: list[list[object]] = []
    for step in found["steps"]:
        head = [step["process"], ", ".join(step["equipment"]), step["retests"], f"{step['min_dwell_s']:g}"]
        for code in {**step["limits"], **step["derive"]} or [""]:
            rows.append([*head, code, *step["limits"].get(code, (None, None)), step["derive"].get(code)])
            head = [""] * len(head)
    click.echo(plain(f"{found['product']}, version {found['version']}"))
    print_table(("Step", "Equipment", "Retests", "Dwell s", "Code", "Lower", "Upper", "Formula"), rows)
    return print_table(("Grade", "When"), [(each["grade"], each.get("when", "otherwise")) for each in found["grades"]])


@plan.command()
@click.argument("product")
@click.argument("file", type=Path)
@with_api_client
def put(api: ApiClient, product: str, file: Path) -> None:
    """Create a product's plan from a JSON file, or replace it."""
    found = api.call("PUT", f"plans/{segment(product)}", file.read_bytes())
    steps = counted(len(found["steps"]), "step")
    click.echo(plain(f"The plan of {found['product']} has {steps}, and is at version {found['version']}."))


@plan.command()
@click.argument("product")
@with_api_client
def delete(api: ApiClient, product: str) -> None:
    """Delete a product's plan. Its cells keep their verdicts and grades."""
    api.call("DELETE", f"plans/{segment(product)}")
    click.echo(plain(f"{product} has no plan now."))
