"""`demo` and `simulate`. What they need of Twisted is imported only when they run."""

import json
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import click

from gateway.cli.api_client import connect
from gateway.cli.context import LocalGateway, plain_errors, with_local_gateway
from gateway.service.runfile import Address, RunFile


def _pace_options(command: Callable[..., None]) -> Callable[..., None]:
    positive = click.FloatRange(0, min_open=True)
    for option in (
        click.option("--seconds", type=positive, metavar="N", help="End after this long. [default: at Ctrl-C]"),
        click.option("--speed", type=positive, metavar="N", default=1.0, help="Work N times as fast."),
        click.option("--scale", type=click.IntRange(1, 100), metavar="N", default=1, help="N times the equipment."),
    ):
        command = option(command)
    return command


@click.command()
@click.option("--port", type=click.IntRange(0, 65535), help="The console's port. [default: 8081, or a free one]")
@click.option("--data", type=Path, metavar="DIR", help="Keep the demo's files in this new folder.")
@_pace_options
def demo(port: int | None, data: Path | None, scale: int, speed: float, seconds: float | None) -> None:
    """Run a whole line on this machine: a gateway, simulated equipment, a MES and an ERP.

    Everything listens on 127.0.0.1 only. Without --data, nothing is left behind.
    """
    from gateway.cli.demo_gateway import run_demo
    from gateway.cli.simulator_runner import Pace

    with plain_errors(), ExitStack() as stack:
        if data and data.exists() and any(data.iterdir()):
            raise click.ClickException(f"{data} is not empty; name a new folder, so that no real data is touched")
        folder = data or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mom-gateway-demo-")))
        folder.mkdir(parents=True, exist_ok=True)
        run_demo(folder.absolute(), port, Pace(scale, speed, seconds))


@click.command()
@click.argument("names", metavar="[PLUGIN]...", nargs=-1)
@click.option("--yes", "-y", is_flag=True, help="Do not ask first.")
@_pace_options
@with_local_gateway
def simulate(
    local: LocalGateway, names: tuple[str, ...], yes: bool, scale: int, speed: float, seconds: float | None
) -> None:
    """Connect simulated equipment to the gateway that runs on this machine.

    Name plugins, such as tpt or inspection, to run only their simulators. What they send is stored and
    delivered like anything else, so keep them away from a gateway in production.
    """
    from gateway.cli.simulator_runner import Pace, SimulatorRunner, simulators
    from gateway.service.discovery import installed_plugins, schema_of

    chosen, settings, api = simulators(names), local.settings(), connect(local)
    run_file = RunFile.read(settings.data_dir)
    endpoints = schema_of(installed_plugins()).listeners
    listeners = (
        run_file.listeners
        if run_file
        else {name: Address.of(each) for name, each in {**endpoints, **settings.listen.endpoints()}.items()}
    )
    if any(each.tls or each.socket for each in listeners.values()):
        raise click.ClickException("the simulators speak plain TCP; use a gateway whose listeners are all tcp:")
    status = api.get("status")
    if not yes and sys.stdin.isatty():
        receivers = ", ".join(each["name"] for each in status["destinations"]) or "no destination"
        click.confirm(f"Made-up records will go to {status['gateway_id']}, and on to {receivers}. Go on?", abort=True)
    click.echo(f"Simulating {', '.join(chosen)}. Ctrl-C ends it.")
    runner = SimulatorRunner(Pace(scale, speed, seconds))
    context, first = runner.context(listeners, api.login()), int(status["sequence"])

    async def report() -> None:
        if (reply := await context.api("GET", "status")).status != 200:
            runner.say(f"the gateway does not answer: {reply.summary()}")
            return
        now = json.loads(reply.body)
        runner.say(f"{now['messages_per_s']:g} messages/s, {int(now['sequence']) - first:,} events so far")

    runner.run(context, chosen, report)
