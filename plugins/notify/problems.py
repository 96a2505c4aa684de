"""The problems that one notifier follows, from their start until people have been told that they are over.

They are kept in memory and saved after each change, so that people are still told when the store cannot write.
"""

import hashlib
from itertools import islice

from msgspec import Struct

from gateway.plugin import Gateway, Table, Transaction, yielding
from plugins.notify.settings import Kind

MOST_PROBLEMS = 5000
_PER_COMMIT = 200
_LONGEST_TEXT = 200


class Problem(Struct, omit_defaults=True):
    """A machine that is offline, an alarm, or a destination that is stuck."""

    kind: Kind
    name: str  # of the equipment or the destination
    since: float
    text: str = ""
    code: str = ""
    instance: str = ""
    has_lasted: bool = False  # for `after_s`
    is_told: bool = False
    ended: float = 0

    @property
    def key(self) -> str:
        return hashlib.sha256(repr((self.kind, self.name, self.code, self.instance)).encode()).hexdigest()[:32]

    @property
    def is_news(self) -> bool:
        return self.has_lasted and (bool(self.ended) or not self.is_told)


class Entry(Struct):
    """A problem as it is stored."""

    notifier: str
    problem: Problem


PROBLEMS = Table("notify.problems", Entry)  # by notifier and key


class Problems:
    """One notifier's problems, by key."""

    def __init__(self, gateway: Gateway, notifier: str) -> None:
        self.known: dict[str, Problem] = {}
        self.waiting_since: dict[str, float] = {}  # monotonic, for those that have not lasted yet
        self._gateway, self._notifier = gateway, notifier
        self._unsaved: set[tuple[str, str]] = set()
        self._ended_untold: dict[str, None] = {}  # oldest first

    async def load(self, former_name: str, kinds: tuple[Kind, ...]) -> None:
        """The wait begins anew at a start, since machines need a moment to come back to a gateway that was down."""
        gateway = self._gateway
        for name in filter(None, (former_name, self._notifier)):
            async for entry in yielding(gateway.runtime, PROBLEMS.scan(gateway.view(), name)):
                key = entry.problem.key
                if entry.problem.kind not in kinds:
                    self._unsaved.add((name, key))
                    continue
                self.known[key] = entry.problem
                if not entry.problem.has_lasted:
                    self.waiting_since[key] = gateway.runtime.monotonic()
                elif entry.problem.ended and not entry.problem.is_told:
                    self._ended_untold[key] = None
                if name != self._notifier:
                    self._unsaved |= {(name, key), (self._notifier, key)}

    def begin(self, problem: Problem) -> None:
        """One that is back before people have heard of its end was never over."""
        key, text = problem.key, problem.text[:_LONGEST_TEXT]
        if key not in self.known:
            if len(self.known) >= MOST_PROBLEMS and self._ended_untold:
                self._delete(next(iter(self._ended_untold)))
            if len(self.known) >= MOST_PROBLEMS and problem.kind == "alarm":  # the other kinds have their own limits
                return
            self.known[key], self.waiting_since[key] = problem, self._gateway.runtime.monotonic()
        self.known[key].text, self.known[key].ended = text, 0
        self._ended_untold.pop(key, None)
        self._changed(key)

    def end(self, key: str, time_s: float) -> None:
        problem = self.known.get(key)
        if problem is None or problem.ended:
            return
        if not problem.has_lasted:
            self._delete(key)
            return
        problem.ended = time_s
        if not problem.is_told:
            self._ended_untold[key] = None
        self._changed(key)

    def note_lasted(self, key: str) -> None:
        del self.waiting_since[key]
        self.known[key].has_lasted = True
        self._changed(key)

    def note_told(self, key: str, as_ended: bool) -> None:
        """It may have ended, or come back, while the message was on its way."""
        problem = self.known.get(key)
        if problem and as_ended and problem.ended:
            self._delete(key)
        elif problem:
            problem.is_told = not as_ended
            self._ended_untold.pop(key, None)
            self._changed(key)

    async def save(self) -> None:
        """Raises `StoreUnavailable`, and then the changes are saved with the next."""
        while keys := list(islice(self._unsaved, _PER_COMMIT)):
            self._unsaved.difference_update(keys)
            try:
                await self._gateway.write(self._write, keys)
            except BaseException:
                self._unsaved.update(keys)
                raise

    def _write(self, txn: Transaction, keys: list[tuple[str, str]]) -> None:
        for name, key in keys:
            if name == self._notifier and key in self.known:
                PROBLEMS.put(txn, (name, key), Entry(name, self.known[key]))
            else:
                PROBLEMS.delete(txn, (name, key))

    def _delete(self, key: str) -> None:
        del self.known[key]
        self.waiting_since.pop(key, None)
        self._ended_untold.pop(key, None)
        self._changed(key)

    def _changed(self, key: str) -> None:
        self._unsaved.add((self._notifier, key))


async def delete_orphans(gateway: Gateway) -> None:
    """Delete the problems of notifiers that have been removed."""
    names = {each.name for each in gateway.delivery_states()}
    entries = yielding(gateway.runtime, PROBLEMS.scan(gateway.view()))
    keys = [(each.notifier, each.problem.key) async for each in entries if each.notifier not in names]

    def delete(txn: Transaction, start: int) -> None:
        for key in keys[start : start + _PER_COMMIT]:
            PROBLEMS.delete(txn, key)

    for start in range(0, len(keys), _PER_COMMIT):
        await gateway.write(delete, start)
