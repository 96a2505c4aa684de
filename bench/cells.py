"""The reference flow in cells a second, with and without a control plan."""

import time
from typing import TYPE_CHECKING, Any

from bench.reference_flow import ADMIN, LIMITS, STEPS, TRAY_CELLS, Line, serial

if TYPE_CHECKING:
    from bench.scenarios import Run

_TRAYS_A_SECOND = 4  # about what one client gets through, so that a round lasts as long as was asked for


def _plan() -> dict[str, Any]:
    """Every value is limited. The last measurement also has a formula, by which the cells are graded."""
    steps: list[dict[str, Any]] = [{"process": code, "limits": LIMITS} for code in STEPS]
    steps[-1]["derive"] = {"DROP": f"(`{STEPS[0]}`.OCV - `{STEPS[-1]}`.OCV) * 1000"}
    grades = [{"grade": "A", "when": f"`{STEPS[-1]}`.DROP <= 0"}, {"grade": "B"}]
    return {"steps": [*steps, {"process": "AOI-1"}], "grades": grades}


def cells(run: "Run") -> None:
    """The reference flow from one client, with and without a control plan."""
    plain, planned = Line(run.gateway(ADMIN)), Line(run.gateway(ADMIN))
    planned.api("PUT", "plans/CELL", _plan())
    for line in (plain, planned):
        line.add_order()
    count = TRAY_CELLS * max(1, round(run.seconds * _TRAYS_A_SECOND))
    for start in range(0, run.rounds * count, count):
        numbers, rates = range(start, start + count), []
        for name, line in (("Without a plan", plain), ("With a plan", planned)):
            for number in numbers:
                line.api("PUT", f"cells/{serial(number)}", {"product": "CELL"})
            began = time.perf_counter()
            line.run(numbers)
            rates.append(count / (time.perf_counter() - began))
            run.report.add("The reference flow", name, ratio=rates[-1] / rates[0], cells_per_s=rates[-1])
        if not planned.api("GET", f"cells/{serial(numbers[-1])}")["grade"]:
            raise RuntimeError("the plan has not graded the last cell")
