"""The witness. It hears what devices were told, what reached the disk, and what receivers took.

It asks the gateway nothing, and reads the journal's blocks with a decoder of its own as they are written.
"""

import json
import re
from collections import defaultdict
from typing import NamedTuple

import msgpack

from gateway.store.encoding import pack_key

_MARK = re.compile(r"MARK\d{5}")
_DEAD_LETTERS = pack_key("delivery.dead")


class Fact(NamedTuple):
    """An event that is on disk."""

    sequence: int
    id: str
    type: str
    subject: str
    data: dict


class Account:
    """What one destination is owed, and what it has got.

    `key_of(fact)` is the name under which the receiver would know an event, or None if it is not meant for it.
    """

    def __init__(self, ledger, name, key_of):
        self.ledger, self.names, self.key_of = ledger, [name], key_of
        self.owed, self.taken = {}, {}  # by key: the event, and what arrived
        self.excused, self.set_aside = set(), set()  # sequences: it need not arrive; it may arrive late
        self.repeats = set()  # keys that a restore sends again, with what the backup knew of them
        self.any_order = False  # for now: what is owed may arrive after what follows it
        self.mistyped = False  # its `types`, for now
        self.unless_trimmed = set()  # sequences that were written meanwhile
        self.closed = False  # somebody has asked to give up its backlog
        self._latest = 0

    @property
    def name(self):
        return self.names[-1]

    def missing(self):
        owed = () if self.closed else self.owed.items()
        return [fact for key, fact in owed if key not in self.taken and fact.sequence not in self.excused]

    def allow_any_order(self):
        self.any_order = True
        self.set_aside.update(fact.sequence for fact in self.missing())

    def take(self, key, content):
        """The receiver has accepted something. Return its event if this was the first time."""
        require, fact = self.ledger.require, self.owed.get(key)
        self.ledger.note(f"{self.name} takes {key} ({fact.sequence if fact else 'unknown'})")
        if not require(fact, "ids", f"{self.name} was sent {key}, which is not on disk for it: {content}"):
            return None
        if key in self.taken:
            require(self.taken[key] == content, "ids", f"{self.name} got {key} as {self.taken[key]} and as {content}")
            return None
        self.taken[key] = content
        if fact.sequence not in self.set_aside:
            require(fact.sequence > self._latest, "order", f"{self.name} got {fact.sequence} after {self._latest}")
            self._latest = fact.sequence
        return fact


class Ledger:
    def __init__(self, note):
        self.note, self.violations = note, []
        self.facts, self.accounts = [], {}
        self.marked = defaultdict(list)  # events by type and mark
        self.acknowledgements = 0
        self.restored_after = None  # the number of facts at the restore
        self.was_crowded = False  # the store, so that it may have given up delivered events and history
        self.qualities = defaultdict(dict)  # by order and serial: the last that somebody was told had been recorded
        self.observers = []  # each is called with every event

    def require(self, holds, promise, complaint):
        if not holds:
            self.violations.append(f"{promise}: {complaint}")
        return bool(holds)

    def open_account(self, name, key_of):
        return self.accounts.setdefault(name, Account(self, name, key_of))

    def of_type(self, kind):
        return [fact for fact in self.facts if fact.type == kind]

    def judged(self, order, serial, passed):
        self.qualities[order][serial] = "YIELD" if passed else "SCRAP"

    def acknowledged(self, kind, mark, times=1):
        """A sender has heard OK. Its message must be on disk by now, and `times` times unless that is None."""
        found = self.marked[kind, mark]
        self.acknowledgements += 1
        self.note(f"acknowledged: {kind} {mark}")
        if self.require(found, "on disk before the OK", f"{mark} was acknowledged, and no {kind} is on disk"):
            self.require(times in (None, len(found)), "once", f"{mark} made {len(found)} events {kind}")
        return found

    def written(self, changes):
        for _, block in changes.new_blocks:
            for sequence, origin, _, kind, subject, data in msgpack.unpackb(block)[1]:
                self._enter(Fact(sequence, f"{origin:016x}{sequence:016x}", kind, subject, data))
        if changes.old_blocks:
            self._trimmed(int.from_bytes(max(changes.old_blocks)))
        for key, value in changes.records.items():
            if value and key.startswith(_DEAD_LETTERS):
                self._parked(key.removeprefix(_DEAD_LETTERS), msgpack.unpackb(value)["event"][0])

    def _enter(self, fact):
        text = json.dumps(fact.data)
        self.note(f"on disk: {fact.sequence} {fact.type} {fact.subject} {text}")
        last = self.facts[-1].sequence if self.facts else 0
        may_jump = len(self.facts) == self.restored_after and fact.sequence > last
        self.require(fact.sequence == last + 1 or may_jump, "ids", f"{fact.sequence} follows {last}")
        self.facts.append(fact)
        for mark in set(_MARK.findall(text)):
            self.marked[fact.type, mark].append(fact)
        for observer in self.observers:
            observer(fact)
        for account in self.accounts.values():
            if key := account.key_of(fact):
                if self._closes_old_sum(fact):
                    account.repeats.add(key)
                    continue
                self.require(key not in account.owed, "once", f"{key} was queued twice for {account.name}")
                account.owed[key] = fact
                if account.any_order or account.mistyped:
                    account.set_aside.add(fact.sequence)
                if account.mistyped:
                    account.unless_trimmed.add(fact.sequence)

    def _closes_old_sum(self, fact):
        """A sum that was open in the backup goes out under its old identifier, before anything new is booked."""
        if self.restored_after is None or not fact.type.startswith("_erp"):
            return False
        return all(
            each.type not in ("operation.quantity", "operation.phase") for each in self.facts[self.restored_after :]
        )

    def _trimmed(self, through):
        """No shift is long enough for anything to expire, whatever the clock says."""
        self.require(self.was_crowded, "age", f"the journal was trimmed up to {through}")
        for account in self.accounts.values():
            account.excused.update(sequence for sequence in account.unless_trimmed if sequence <= through)

    def _parked(self, key, sequence):
        for account in self.accounts.values():
            if any(key == pack_key((name, sequence)) for name in account.names):
                self.note(f"dead letter of {account.name}: {sequence}")
                account.set_aside.add(sequence)
