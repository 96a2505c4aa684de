"""Joins the changes that two gateways made to one cell while they were apart.

No hold, failure, visit or part that either side added is lost. One that a side removed stays removed, unless the other
has changed it.
"""

from collections.abc import Callable, Hashable, Sequence
from operator import attrgetter
from typing import TypeVar

from msgspec import structs

from gateway.plant.tracking.cell_records import MOST_VISITS, Cell

T = TypeVar("T")


def merge(base: Cell | None, first: Cell | None, last: Cell | None) -> tuple[Cell | None, list[str]]:
    """The joined record, and the fields in which a change gave way. A change beats a deletion."""
    if first is None or last is None:
        return first or last, ["*"]
    base, first, last = (structs.replace(each).complete() for each in (base or Cell(last.serial), first, last))
    cell, clashes = Cell(last.serial), []
    for name in ("bind_code", "order", "product"):
        was, their, our = (getattr(each, name) for each in (base, first, last))
        setattr(cell, name, their if our == was else our)
        if len({was, their, our}) == 3:
            clashes.append(name)
    cell.hold = first.hold if last.hold == base.hold else last.hold or (first.hold if first.hold != base.hold else None)
    cell.failures = _join(attrgetter("key", "by"), base.failures, first.failures, last.failures)
    cell.rework = _join(attrgetter("process", "check"), base.rework, first.rework, last.rework)
    cell.scrapped = bool(cell.failures) and (first.scrapped if last.scrapped == base.scrapped else last.scrapped)
    visits = _join(attrgetter("equipment", "time_s"), base.visits, first.visits, last.visits)
    cell.visits = sorted(visits, key=attrgetter("time_s"))[-MOST_VISITS:]
    cell.uncounted = _join(structs.astuple, base.uncounted, first.uncounted, last.uncounted)
    cell.consumed = _join(attrgetter("material"), base.consumed, first.consumed, last.consumed)
    leader, other = _by_progress(base, first, last)
    cell.step, cell.finished, cell.grade = leader.step, leader.finished, leader.grade
    cell.steps = {name: each for name, each in other.steps.items() if name not in base.steps} | leader.steps
    cell.status = cell.own_status
    if len({each.status for each in (base, first, last)}) == 3:
        clashes.append("status")
    return cell, clashes


def _join(key: Callable[[T], Hashable], base: Sequence[T], first: Sequence[T], last: Sequence[T]) -> list[T]:
    was, theirs, ours = ({key(each): each for each in items} for items in (base, first, last))
    joined = []
    for name in theirs | ours:
        their, our, old = theirs.get(name), ours.get(name), was.get(name)
        kept = their if our == old else our if our is not None or their == old else their
        if kept is not None:
            joined.append(kept)
    return joined


def _by_progress(base: Cell, first: Cell, last: Cell) -> tuple[Cell, Cell]:
    """First the one whose place in the plan counts: the one that moved, or of two that did, the further."""
    moved = attrgetter("step", "steps")
    if moved(last) == moved(base) or (moved(first) != moved(base) and len(first.steps) > len(last.steps)):
        return first, last
    return last, first
