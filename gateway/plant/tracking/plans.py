"""Control plans: the steps that a product's cells go through, with their limits and grades."""

import math
from collections import Counter
from functools import lru_cache

from msgspec import Struct, structs, to_builtins

from gateway.base.errors import BadInput, NotFound, Refusal, quoted
from gateway.intake.expressions import Expression
from gateway.plant.tracking.events import PlanDeleted, PlanUpdated
from gateway.store.table import Table
from gateway.store.transaction import Transaction, View

Limit = tuple[float | None, float | None]

TIME = "at_s"
MOST_PLANS = 10_000
MOST_ITEMS = 100  # steps or grades of a plan, and limits or formulas of a step


class Step(Struct, omit_defaults=True):
    """One step of a plan. Without `equipment`, the equipment of its process serves it."""

    process: str
    equipment: list[str] = []
    limits: dict[str, Limit] = {}
    derive: dict[str, str] = {}
    retests: int = 0
    min_dwell_s: float = 0


class Grade(Struct, omit_defaults=True):
    """A grade, and its condition. Without one, it fits every cell."""

    grade: str
    when: str = ""


class Plan(Struct, omit_defaults=True):
    """The plan of one product."""

    product: str
    steps: list[Step]
    grades: list[Grade] = []
    bind_by_grade: bool = False
    version: int = 0
    updated_ms: int = 0
    by: str = ""

    def index_of(self, process: str) -> int:
        """The place of a step, or -1."""
        return next((index for index, step in enumerate(self.steps) if step.process == process), -1)


PLANS = Table("plans", Plan, counted=True)  # by product
LAST_VERSIONS = Table("plans.versions", int)  # by product, of a plan that was deleted: no number is used twice


@lru_cache(2048)
def compiled(text: str, name: str) -> Expression:
    return Expression(text, name)


def require(view: View, product: str) -> Plan:
    plan = PLANS.get(view, product)
    if plan is None:
        raise NotFound(f"there is no plan for the product {quoted(product)}")
    return plan


def put(txn: Transaction, plan: Plan, by: str) -> Plan:
    """Create a plan or replace it, or raise `BadInput` naming the field. One that is unchanged keeps its version."""
    _check(plan)
    known = PLANS.get(txn, plan.product)
    if known and _content(known) == _content(plan):
        return known
    if not known and PLANS.count(txn) >= MOST_PLANS:
        raise Refusal(f"there are {MOST_PLANS} plans already; delete some first")
    version = (known.version if known else LAST_VERSIONS.get(txn, plan.product) or 0) + 1
    plan = structs.replace(plan, version=version, updated_ms=txn.time_ms, by=by)
    PLANS.put(txn, plan.product, plan)
    steps, grades = to_builtins(plan.steps), to_builtins(plan.grades)
    txn.publish(plan.product, PlanUpdated(plan.product, version, steps, grades, plan.bind_by_grade, by))
    return plan


def delete(txn: Transaction, product: str, by: str) -> None:
    plan = require(txn, product)
    PLANS.delete(txn, product)
    LAST_VERSIONS.put(txn, product, plan.version)
    txn.publish(product, PlanDeleted(product, plan.version, by))


def _content(plan: Plan) -> object:
    """Formulas are computed in their order, so that counts too."""
    return plan.steps, [list(step.derive) for step in plan.steps], plan.grades, plan.bind_by_grade


def _check(plan: Plan) -> None:
    if not 1 <= len(plan.steps) <= MOST_ITEMS:
        raise BadInput(f"steps: a plan has 1 to {MOST_ITEMS}, and this has {len(plan.steps)}")
    if len(plan.grades) > MOST_ITEMS:
        raise BadInput(f"grades: a plan has at most {MOST_ITEMS}")
    if plan.bind_by_grade and not plan.grades:
        raise BadInput("bind_by_grade: the plan has no grades")
    times = Counter(step.process for step in plan.steps)
    for index, step in enumerate(plan.steps):
        if times[step.process] > 1:
            raise BadInput(
                f"steps[{index}].process: {quoted(step.process)} is given twice; give each step its own name"
            )
        _check_step(f"steps[{index}]", step)
    for index, grade in enumerate(plan.grades):
        if grade.when:
            _check_formula(f"grades[{index}].when", grade.when)
        elif index < len(plan.grades) - 1:
            raise BadInput(f"grades[{index}].when: missing, so no later grade could be given; put this one last")


def _check_step(place: str, step: Step) -> None:
    for field, codes in (("limits", step.limits), ("derive", step.derive)):
        if len(codes) > MOST_ITEMS:
            raise BadInput(f"{place}.{field}: a step has at most {MOST_ITEMS}")
        if "" in codes or TIME in codes:
            raise BadInput(f"{place}.{field}: a value needs a name, and {TIME} is the step's time")
    for code, (lower, upper) in step.limits.items():
        if not all(math.isfinite(each) for each in (lower, upper) if each is not None):
            raise BadInput(f"{place}.limits.{code}: a limit is a finite number, or null for none")
        if lower is not None and upper is not None and lower > upper:
            raise BadInput(f"{place}.limits.{code}: the lower limit, {lower:g}, is above the upper, {upper:g}")
    for code, text in step.derive.items():
        _check_formula(f"{place}.derive.{code}", text)


def _check_formula(place: str, text: str) -> None:
    try:
        Expression(text, place)
    except ValueError as error:
        raise BadInput(str(error)) from None
