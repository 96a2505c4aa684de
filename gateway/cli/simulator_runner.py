"""Runs simulators on a reactor, until Ctrl-C or until their time is up."""

import sys
import time
from collections.abc import Callable, Collection, Coroutine, Mapping
from pkgutil import resolve_name
from typing import Any, NamedTuple

import click
from twisted.internet.defer import CancelledError, Deferred, DeferredList
from twisted.logger import (
    FilteringLogObserver,
    LogLevel,
    LogLevelFilterPredicate,
    globalLogBeginner,
    textFileLogObserver,
)
from twisted.python.failure import Failure

from gateway.app.simulator import SimulatorContext
from gateway.base.periodic import Periodic
from gateway.base.runtime import Runtime, use_monotonic_timers
from gateway.cli.output import plain
from gateway.service.discovery import plugins_by_name
from gateway.service.runfile import Address

Simulator = Callable[[SimulatorContext], Coroutine[Any, Any, None]]
_REPORT_INTERVAL_S, _PATIENCE_S = 5, 3


class Pace(NamedTuple):
    """How many simulated devices run, how fast, and for how long."""

    scale: int
    speed: float
    seconds: float | None


def simulators(names: Collection[str] = ()) -> dict[str, Simulator]:
    """Those of the named plugins, or all."""
    known = {name: plugin.simulator for name, plugin in plugins_by_name().items() if plugin.simulator}
    if unknown := [name for name in names if name not in known]:
        raise click.UsageError(f'there is no simulator "{plain(unknown[0])}"; choose from {", ".join(known)}')
    return {name: resolve_name(target) for name, target in known.items() if name in names or not names}


class SimulatorRunner:
    """Owns the reactor on which simulators run, and reports their failures."""

    def __init__(self, pace: Pace) -> None:
        from twisted.internet import reactor

        use_monotonic_timers(reactor)
        self.runtime, self._pace = Runtime(reactor), pace
        self._failed: list[str] = []
        self._ending = False
        serious: Any = LogLevelFilterPredicate(LogLevel.error)
        observer = FilteringLogObserver(textFileLogObserver(sys.stderr), [serious])
        globalLogBeginner.beginLoggingTo([observer], redirectStandardIO=False)

    def say(self, text: str) -> None:
        click.echo(f"{time.strftime('%H:%M:%S')}  {plain(text)}")

    def context(self, listeners: Mapping[str, Address], login: tuple[str, str]) -> SimulatorContext:
        context = SimulatorContext(
            self.runtime, {name: (each.host, each.port) for name, each in listeners.items()}, login
        )
        context.scale, context.speed, context.say = self._pace.scale, self._pace.speed, self.say
        return context

    def run(
        self,
        context: SimulatorContext,
        chosen: Mapping[str, Simulator],
        report: Callable[[], object],
        finish: Callable[[], Deferred[Any] | None] = lambda: None,
    ) -> None:
        """Call `report` now and then, and `finish` once the simulators have ended."""
        reactor, reporter = self.runtime.reactor, Periodic(self.runtime, _REPORT_INTERVAL_S, report)
        running: list[Deferred[None]] = []

        def begin() -> None:
            reporter.startService()
            for name, simulate in chosen.items():
                running.append(Deferred.fromCoroutine(simulate(context)).addErrback(self._ended, name))
            if self._pace.seconds:
                self.runtime.call_later(self._pace.seconds, lambda: self._ending or reactor.stop())

        async def end() -> None:
            self._ending = True
            reporter.stopService()
            for each in running:
                each.cancel()
            ended_or_late: list[Deferred[Any]] = [DeferredList(running), self.runtime.sleep(_PATIENCE_S)]
            await DeferredList(ended_or_late, fireOnOneCallback=True)
            if (finished := finish()) is not None:
                await finished

        reactor.callWhenRunning(begin)
        reactor.addSystemEventTrigger("before", "shutdown", lambda: Deferred.fromCoroutine(end()))
        reactor.run()
        if self._failed:
            raise click.ClickException(f"these simulators failed: {', '.join(self._failed)}")

    def _ended(self, failure: Failure, name: str) -> None:
        if not (self._ending or failure.check(CancelledError)):
            self._failed.append(name)
            click.echo(f"The simulator {name} failed:\n{failure.getTraceback()}", err=True)
