"""Judges a step's values against its plan: formulas, limits and grades. Nothing here reads the store."""

import math
from collections.abc import Mapping
from itertools import islice
from typing import Any, NamedTuple

from gateway.base.clock import Clock
from gateway.base.errors import BadInput, quoted
from gateway.plant.tracking.events import Parameter
from gateway.plant.tracking.measurements import number_of
from gateway.plant.tracking.plans import TIME, Limit, Plan, Step, compiled, steps_named

Numbers = dict[str, float]

_MOST_KEPT = 200  # numbers of one step, beside those that it limits or derives


class Judgement(NamedTuple):
    """What a plan makes of a result's values."""

    numbers: Numbers
    faults: list[str]
    warnings: list[str]


def parameter(code: str, value: object) -> Parameter:
    """A value that comes without limits or a verdict."""
    return {
        "code": code,
        "description": "",
        "value": "" if value is None else str(value).lower() if isinstance(value, bool) else str(value),
        "lower_limit": "",
        "upper_limit": "",
        "target": "",
        "result": "",
        "passed": True,
        "defect_code": "",
    }


def judge(
    step: Step, parameters: list[Parameter], steps: Mapping[str, Numbers], kept: Numbers, clock: Clock
) -> Judgement:
    """Add the derived values to `parameters`, and give each limited one the plan's limits and verdict.

    `steps` has the numbers of the cell's steps so far, and `kept` those of this step that still count, with its time.
    """
    sent = {each["code"]: value for each in parameters if (value := number_of(each["value"])) is not None}
    wanted = {code: sent[code] for code in step.limits if code in sent}
    numbers = dict(islice((kept | sent).items(), _MOST_KEPT)) | wanted | {TIME: kept[TIME]}
    faults: list[str] = []
    warnings: list[str] = []
    not_computed = set()
    waived: str | None = None  # once a formula lacks such a step, those that build on it do too
    for code, text in step.derive.items():
        numbers.pop(code, None)
        try:
            numbers[code] = _compute(code, text, _scope({**steps, step.process: numbers}, step.process, clock))
            parameters.append(parameter(code, _shown(numbers[code])) | {"description": text})
        except BadInput as error:
            not_computed.add(code)
            if waived := waived or next(
                (name for name in steps_named(text) if name != step.process and steps.get(name) == {}), None
            ):
                warnings.append(f"{code} was not computed, since step {waived} was waived")
            else:
                faults.append(f"cannot compute {error}")
                parameters.append(parameter(code, "") | {"description": text, "passed": False})
    named = {each["code"] for each in parameters} | not_computed
    for code, limit in step.limits.items():
        if code not in named and code not in numbers:
            faults.append(f"{code} is missing, and must be {_range(limit)}")
    faults += apply_limits(step, [each for each in parameters if each["code"] not in not_computed])
    return Judgement(numbers, faults, warnings)


def apply_limits(step: Step, parameters: list[Parameter]) -> list[str]:
    """Judge the values that are there, and return the faults."""
    faults = []
    for each in parameters:
        if (limit := step.limits.get(each["code"])) is None:
            continue
        lower, upper = limit
        if each["lower_limit"] or each["upper_limit"]:
            each["device_limits"] = [each["lower_limit"], each["upper_limit"]]
        each["lower_limit"], each["upper_limit"] = _shown(lower), _shown(upper)
        value = number_of(each["value"])
        if value is None or (lower is not None and value < lower) or (upper is not None and value > upper):
            each["passed"] = False
            shown = quoted(each["value"]) if value is None else _shown(value)
            faults.append(f"{each['code']} is {shown}, and must be {_range(limit)}")
    return faults


def grade(plan: Plan, steps: Mapping[str, Numbers], clock: Clock) -> tuple[str, list[str]]:
    """The first grade that fits, and warnings. A condition that cannot be computed does not fit."""
    warnings: list[str] = []
    scope = _scope(steps, plan.steps[-1].process, clock)
    for each in plan.grades:
        try:
            if not each.when or compiled(each.when, f"grade {each.grade}").evaluate(scope) is True:
                return each.grade, warnings
        except BadInput as error:
            warnings.append(f"cannot compute {error}")
    return "", [*warnings, "no grade fits"] if plan.grades else []


def _scope(steps: Mapping[str, Numbers], present: str, clock: Clock) -> dict[str, Any]:
    """What an expression sees: each step, and the present one's numbers by their codes alone.

    The difference of two times is what passed between them, even if the clock stepped.
    """
    timed = {name: each | {TIME: clock.corrected(each[TIME])} for name, each in steps.items() if each}
    return {**timed.get(present, {}), **timed}


def _compute(code: str, text: str, scope: Mapping[str, Any]) -> float:
    value = compiled(text, code).evaluate(scope)
    if value is None:
        raise BadInput(f"{code}: a value that it needs is missing, or it divides by zero")
    if type(value) not in (int, float) or not math.isfinite(value):
        raise BadInput(f"{code}: the result, {quoted(value)}, is no finite number")
    return float(f"{value:.10g}")


def _shown(value: float | None) -> str:
    return "" if value is None else repr(float(value)).removesuffix(".0")


def _range(limit: Limit) -> str:
    lower, upper = map(_shown, limit)
    if lower and upper:
        return f"{lower} to {upper}"
    return f"at least {lower}" if lower else f"at most {upper}" if upper else "a number"
