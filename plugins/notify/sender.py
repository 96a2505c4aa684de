"""Decides when people are told.

Events only start and end problems, and leave the backlog at once. So a service that is down pins nothing in the
journal, and what waits for it is one bounded record for each problem. `poll` sends the news, many problems at a time.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache

from twisted.internet.defer import Deferred, DeferredList

from gateway.plugin import (
    Event,
    Gateway,
    Sender,
    StoreUnavailable,
    Unavailable,
    active_alarms,
    is_offline,
    yielding,
)
from plugins.notify import service, wording
from plugins.notify.problems import Problem, Problems
from plugins.notify.settings import NotifySettings

_QUIET_S = 2  # a storm is over once there has been no news for this long, and none is about to come
_LONGEST_GATHERING_S = 15
_VERIFY_EVERY_S = 10
_FIRST_RETRY_S, _LONGEST_RETRY_S = 2, 60
_WAIT_AT_STOP_S = 10


class Notifier(Sender):
    """Tells one service of the problems that have lasted `after_s`, and of their ends."""

    poll_s = 0.5

    def __init__(self, gateway: Gateway, settings: NotifySettings) -> None:
        self._most_bytes = service.check_service(settings)
        self._gateway, self._runtime, self._settings = gateway, gateway.runtime, settings
        self._problems: Problems | None = None
        self._telling: Deferred[None] | None = None
        self._news_count = 0
        self._first_news_at = self._last_news_at = self._verify_at = self._not_before = 0.0  # monotonic
        self._error, self._retry_s = "", float(_FIRST_RETRY_S)

    async def send(self, events: Sequence[Event]) -> None:
        problems = await self._loaded()
        async for event in yielding(self._runtime, events):
            problem = _problem_of(event)
            if problem.ended:
                problems.end(problem.key, problem.ended)
            elif problem.kind in self._settings.on:
                problems.begin(problem)
        try:
            await problems.save()
        except StoreUnavailable as error:
            raise Unavailable(str(error)) from None

    async def poll(self) -> None:
        problems, now = await self._loaded(), self._runtime.monotonic()
        if "stuck" in self._settings.on:
            self._watch_destinations(problems)
        due = [key for key, since in problems.waiting_since.items() if now - since >= self._settings.after_s]
        if due or now >= self._verify_at:
            await self._verify(problems)
        for key in problems.waiting_since.keys() & due:
            problems.note_lasted(key)
        news = {key: each for key, each in problems.known.items() if each.is_news}
        if self._is_time(len(news), problems) and not self._telling:
            self._telling = Deferred()
            Deferred.fromCoroutine(self._tell(problems, news, self._telling))
        with suppress(StoreUnavailable):
            await problems.save()
        if self._error and news:
            raise Unavailable(self._error)

    def preview(self, event: Event) -> tuple[str, bytes] | None:
        problem, settings = _problem_of(event), self._settings
        if problem.kind not in settings.on:
            return None
        when = "if it had lasted" if problem.ended else f"once it has lasted {settings.after_s:g} s"
        return f"a notification, {when}", wording.describe(problem, self._gateway.zone, settings.language).encode()

    async def close(self) -> None:
        """A message on its way is waited for, or the next start would repeat it."""
        if self._telling:
            timer = self._runtime.sleep(_WAIT_AT_STOP_S)
            await DeferredList([self._telling, timer], fireOnOneCallback=True, consumeErrors=True)
            timer.cancel()

    async def _loaded(self) -> Problems:
        """Not before delivery starts: at a reload, the notifier before this one is still at work."""
        if self._problems is None:
            problems = Problems(self._gateway, self._settings.name)
            await problems.load(self._settings.renamed_from, self._settings.on)
            self._problems = problems
        return self._problems

    def _watch_destinations(self, problems: Problems) -> None:
        for state in self._gateway.delivery_states():
            problem = Problem("stuck", state.name, self._runtime.now(), state.error)
            known = problems.known.get(problem.key)
            if not state.backlog or state.is_delivering:
                problems.end(problem.key, self._runtime.now())
            elif state.error and state.name != self._settings.name and (known is None or known.ended):
                problems.begin(problem)

    async def _verify(self, problems: Problems) -> None:
        """End what is over without our having heard: `when` may have left out the event, or the thing was deleted."""
        view, destinations = self._gateway.view(), {each.name for each in self._gateway.delivery_states()}
        alarms = cache(lambda name: {(each.code, each.instance) for each in active_alarms(view, name)})
        async for key, problem in yielding(self._runtime, list(problems.known.items())):
            if problem.kind == "alarm":
                is_there = (problem.code, problem.instance) in alarms(problem.name)
            else:
                is_there = is_offline(view, problem.name) if problem.kind == "offline" else problem.name in destinations
            if not is_there:
                problems.end(key, self._runtime.now())
        self._verify_at = self._runtime.monotonic() + _VERIFY_EVERY_S

    def _is_time(self, news_count: int, problems: Problems) -> bool:
        """Whether there is news, and the storm that it may belong to has passed."""
        now = self._runtime.monotonic()
        if news_count > self._news_count:
            self._last_news_at = now
            self._first_news_at = self._first_news_at if self._news_count else now
        self._news_count = news_count
        if not news_count or now < self._not_before:
            return False
        next_due = min(problems.waiting_since.values(), default=float("inf")) + self._settings.after_s
        is_quiet = self._last_news_at + _QUIET_S <= now < next_due - _QUIET_S
        return is_quiet or now >= self._first_news_at + _LONGEST_GATHERING_S

    async def _tell(self, problems: Problems, news: dict[str, Problem], done: Deferred[None]) -> None:
        gateway, settings = self._gateway, self._settings
        told = {key: bool(each.ended) for key, each in news.items()}
        message = wording.compose(list(news.values()), gateway.id, gateway.zone, settings.language, self._most_bytes)
        try:
            await service.deliver(self._runtime, settings, message)
            self._error, self._retry_s, self._news_count = "", _FIRST_RETRY_S, 0
            self._not_before = self._runtime.monotonic() + settings.every_s
            for key, as_ended in told.items():
                problems.note_told(key, as_ended)
            with suppress(StoreUnavailable):
                await problems.save()
        except Unavailable as error:
            self._error, self._not_before = str(error), self._runtime.monotonic() + self._retry_s
            self._retry_s = min(self._retry_s * 2, _LONGEST_RETRY_S)
        finally:
            self._telling = None
            done.callback(None)


def _problem_of(event: Event) -> Problem:
    """The problem that an event starts, or with `ended`, the one that it ends."""
    data, time_s = event.data, event.time_ms / 1000
    code, instance, text, reason = (str(data.get(key) or "") for key in ("code", "instance", "text", "reason"))
    if event.type == "equipment.link":
        return Problem("offline", event.subject, time_s, reason, ended=time_s if data.get("online") else 0)
    ended = time_s if event.type == "alarm.cleared" else 0
    return Problem("alarm", event.subject, time_s, text, code, instance, ended=ended)
