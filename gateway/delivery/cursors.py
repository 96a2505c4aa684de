"""What a destination is owed, and how that is kept through every edit of its settings.

An event is owed under the settings that held when it was written. So an edit never rewrites the backlog: it
turns what is owed up to the head into spans, and the new `types` apply from there.
"""

from collections.abc import Iterable, Iterator
from glob import escape

from msgspec import Struct, structs

from gateway.store.events import TypeFilter
from gateway.store.journal import Journal

_MOST_FORMER = 16


class Span(Struct, frozen=True):
    """The events of some types in a range of the journal."""

    types: tuple[str, ...]  # names, not patterns
    after: int
    through: int
    when: str = ""


class FormerTypes(Struct, frozen=True):
    """Patterns that a destination had up to a sequence."""

    types: tuple[str, ...]
    through: int


class Cursor(Struct):
    """How far a destination has got in the journal."""

    name: str
    kind: str
    types: tuple[str, ...]
    position: int  # no event up to this sequence is owed any more
    passed: int  # the events of these types up to the position, or up to `since` if that is further
    when: str = ""
    since: int = -1  # `types` and `when` apply after this sequence; -1 if a store of format 1 does not say
    spans: tuple[Span, ...] = ()  # what is owed up to `since`
    in_spans: int = 0  # the events that are left in them: for show, since it is counted in the background
    former: tuple[FormerTypes, ...] = ()

    def covering(self, kind: str, sequence: int) -> Iterator[Span]:
        return (each for each in self.spans if each.after < sequence <= each.through and kind in each.types)

    def filter(self) -> TypeFilter:
        """Matches every type that may be owed."""
        return TypeFilter([*self.types, *{escape(kind) for span in self.spans for kind in span.types}])


def begin(journal: Journal, name: str, kind: str, types: tuple[str, ...], when: str, after: int) -> Cursor:
    """A cursor for a new destination, which is owed what follows a sequence."""
    return _settle(journal, Cursor(name, kind, types, after, 0, when), ())


def edit(journal: Journal, cursor: Cursor, name: str, kind: str, types: tuple[str, ...], when: str) -> Cursor:
    """A cursor with new settings, which is still owed all that the old one was.

    A type that comes back goes on where it was taken out, which mends a typo. Any other begins with the backlog.
    """
    head, had = journal.head.sequence, TypeFilter(cursor.types)
    starts = {each: cursor.position for each in _written(journal, types) if not had[each]}
    for former in cursor.former:
        starts |= {each: former.through for each in _written(journal, former.types) if each in starts}
    added = [
        Span(tuple(each for each in starts if starts[each] == after), after, head, when)
        for after in sorted(set(starts.values()))
    ]
    history = cursor.former if types == cursor.types else (*cursor.former, FormerTypes(cursor.types, head))
    edited = Cursor(name, kind, types, head, 0, when, in_spans=unread(journal, cursor), former=history[-_MOST_FORMER:])
    return _settle(journal, edited, [*_owed(journal, cursor), *added])


def merge(journal: Journal, successor: Cursor, predecessor: Cursor) -> Cursor:
    """A cursor that is owed what either is, except for what the successor is known to have had."""
    has, inherited = TypeFilter(successor.types), []
    had_from = successor.since if 0 <= successor.since < successor.position else successor.position
    for span in _owed(journal, predecessor):
        shared = tuple(each for each in span.types if has[each])
        inherited += [
            structs.replace(span, types=tuple(each for each in span.types if not has[each])),
            structs.replace(span, types=shared, through=min(span.through, had_from)),
            structs.replace(span, types=shared, after=max(span.after, successor.position)),
        ]
    in_spans = max(unread(journal, successor), unread(journal, predecessor))
    merged = structs.replace(successor, position=journal.head.sequence, in_spans=in_spans)
    return _settle(journal, merged, [*_owed(journal, successor), *inherited])


def unread(journal: Journal, cursor: Cursor, wanted: TypeFilter | None = None) -> int:
    """How many events of the journal are owed. It is 0 only if there are none."""
    recent = journal.total(TypeFilter(cursor.types) if wanted is None else wanted) - cursor.passed
    return recent + (max(cursor.in_spans, 1) if cursor.position < cursor.since and cursor.spans else 0)


def _settle(journal: Journal, cursor: Cursor, spans: Iterable[Span]) -> Cursor:
    """Move `since` to the head. Up to there the cursor is owed `spans`, and its own types from its position on."""
    head = journal.head.sequence
    own = Span(_written(journal, cursor.types), cursor.position, head, cursor.when)
    kept = tuple(each for each in dict.fromkeys([*spans, own]) if each.types and each.after < each.through)
    position = min((each.after for each in kept), default=head)
    passed = journal.total(TypeFilter(cursor.types))
    return structs.replace(cursor, position=position, passed=passed, since=head, spans=kept)


def _owed(journal: Journal, cursor: Cursor) -> list[Span]:
    if not unread(journal, cursor):
        return []
    own = Span(_written(journal, cursor.types), cursor.since, journal.head.sequence, cursor.when)
    return [structs.replace(each, after=max(each.after, cursor.position)) for each in (*cursor.spans, own)]


def _written(journal: Journal, patterns: tuple[str, ...]) -> tuple[str, ...]:
    wanted = TypeFilter(patterns)
    return tuple(sorted(kind for kind in journal.totals if wanted[kind]))
