"""Commands for a site of several gateways."""

from typing import Any

import click

from gateway.cli.api_client import ApiClient, segment, with_api_client
from gateway.cli.output import counted, json_option, plain, print_json, print_table


def summary(site: dict[str, Any]) -> str:
    heard = sum(not each["stale"] for each in site["gateways"])
    link = "DISCONNECTED" if not site["connected"] else "caught up" if site["caught_up"] else "catching up"
    gateways, changes = counted(len(site["gateways"]), "gateway"), counted(site["unsent"], "change")
    return f"{link}, {heard} of {gateways} heard, {changes} unsent"


@click.group()
def site() -> None:
    """Look after a site of several gateways."""


@site.command()
@json_option
@with_api_client
def status(api: ApiClient, as_json: bool) -> None:
    """Show how sharing stands, and the gateways."""
    now = api.get("site")
    if as_json:
        return print_json(now)
    click.echo(plain(f"{now['gateway']}: {summary(now)}"))
    if now["last_error"]:
        click.echo(plain(f"Last error: {now['last_error']}"))
    rows = [(each["id"], "Not heard" if each["stale"] else "Online", each["equipment"]) for each in now["gateways"]]
    return print_table(("Gateway", "State", "Equipment"), rows)


@site.command("clear-conflicts")
@json_option
@with_api_client
def clear_conflicts(api: ApiClient, as_json: bool) -> None:
    """Clear this gateway's site-conflict alarms, once the records have been checked."""
    answer = api.call("DELETE", "site/conflicts")
    return print_json(answer) if as_json else click.echo(f"Cleared {counted(answer['cleared'], 'alarm')}")


@site.command()
@json_option
@with_api_client
def resync(api: ApiClient, as_json: bool) -> None:
    """Read all the shared state again, and send the server whatever it lacks."""
    answer = api.call("POST", "site/resync")
    return print_json(answer) if as_json else click.echo("Begun; `mom-gateway site status` tells how it stands.")


@site.command()
@click.argument("name", metavar="GATEWAY")
@json_option
@with_api_client
def forget(api: ApiClient, name: str, as_json: bool) -> None:
    """Take a retired gateway's equipment off the site's lists."""
    answer = api.call("DELETE", f"site/gateways/{segment(name)}")
    return print_json(answer) if as_json else click.echo(f"Forgot {counted(answer['equipment'], 'equipment code')}")
