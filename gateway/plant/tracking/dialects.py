"""All that differs between the protocols in what a result does to a cell. A control plan overrules the first two."""

from typing import NamedTuple


class Dialect(NamedTuple):
    """One row of the table."""

    retest_clears: bool = True  # a pass clears an earlier failure of the same check
    admits_ng: bool = False  # an NG cell is worked on, with a warning
    check_is_equipment: bool = False  # a check that has no name is known by its equipment, and not by its process
    ends_rework: bool = False  # its pass ends the Rework that a person set after its failure
    measures: bool = True  # if not, a step with limits stays open until its values come another way
    publishes_status: bool = True  # a change of status is a `cell.updated` beside the result
    waits_for_operation: bool = False  # a result for the cell's order is kept, even if that has no operation there
    in_order_history: bool = True
    lists_values: bool = True  # if not, they have an event of their own, and a result lists only derived ones


DIALECTS = {
    "machine_integration": Dialect(
        retest_clears=False, publishes_status=False, waits_for_operation=True, in_order_history=False
    ),
    "inspection": Dialect(check_is_equipment=True),
    "aii": Dialect(check_is_equipment=True, ends_rework=True, waits_for_operation=True, lists_values=False),
    "tpt": Dialect(admits_ng=True, measures=False, in_order_history=False),
}
_OTHER = Dialect()


def named(name: str) -> Dialect:
    return DIALECTS.get(name, _OTHER)
