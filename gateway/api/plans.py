"""Control plans."""

from typing import Annotated, Any, ClassVar

from msgspec import Meta, field, structs

from gateway.api.cells import PAGING
from gateway.app.gateway import Gateway
from gateway.base.errors import BadInput
from gateway.intake.coerce import Identifier
from gateway.intake.identifiers import clean
from gateway.masterdata.changes import Change, Seconds, check_key
from gateway.plant.tracking import plans
from gateway.plant.tracking.plans import MOST_ITEMS, PLANS, Grade, Plan, Step
from gateway.web.call import Call, Response
from gateway.web.openapi import openapi

_FEW = Meta(max_length=MOST_ITEMS)
_EXAMPLE = {"steps": [{"process": "OCV1", "equipment": ["OCV-1"], "limits": {"OCV": [3.6, 3.8]}, "retests": 1}]}


class PlanStep(Change, kw_only=True):
    """`limits` are `[lower, upper]` by code, with null for none. `derive` has a JSONata formula for each code."""

    process: Identifier
    equipment: Annotated[list[Identifier], Meta(max_length=1000)] = field(default_factory=list)
    limits: dict[str, Annotated[list[float | None], Meta(min_length=2, max_length=2)]] = field(default_factory=dict)
    derive: dict[str, str] = field(default_factory=dict)
    retests: Annotated[int, Meta(ge=0, le=plans.MOST_RETESTS)] = 0
    min_dwell_s: Seconds = 0

    def step(self) -> Step:
        limits = {clean(code): (lower, upper) for code, (lower, upper) in self.limits.items()}
        derive = {clean(code): text for code, text in self.derive.items()}
        return Step(self.process, self.equipment, limits, derive, self.retests, self.min_dwell_s)


class PlanGrade(Change, kw_only=True):
    """A grade without `when` fits every cell."""

    grade: Identifier
    when: str = ""


class WholePlan(Change, kw_only=True):
    """It replaces the plan that the product has."""

    read_only: ClassVar = "product version updated_at by warnings"
    steps: Annotated[list[PlanStep], _FEW]
    grades: Annotated[list[PlanGrade], _FEW] = field(default_factory=list)
    bind_by_grade: bool = False


def show_plan(gateway: Gateway, plan: Plan) -> dict[str, Any]:
    return {
        "product": plan.product,
        "steps": [structs.asdict(step) for step in plan.steps],
        "grades": plan.grades,
        "bind_by_grade": plan.bind_by_grade,
        "version": plan.version,
        "updated_at": gateway.iso(plan.updated_ms / 1000),
        "by": plan.by,
    }


def add_routes(gateway: Gateway) -> None:
    route = gateway.api.route

    @route("GET", "/api/v1/plans", query=PAGING)
    def list_plans(call: Call) -> object:
        """All control plans, by product."""
        rows = PLANS.scan(gateway.view(), after=call.query("after") or None)
        return call.page(rows, lambda plan: show_plan(gateway, plan), lambda plan: plan.product)

    @route("GET", "/api/v1/plans/<product>")
    def get_plan(call: Call, product: str) -> object:
        """The control plan of one product."""
        return show_plan(gateway, plans.require(gateway.view(), clean(product)))

    @route("PUT", "/api/v1/plans/<product>", body=WholePlan)
    @openapi(example=_EXAMPLE)
    async def put_plan(call: Call, product: str) -> object:
        """Create a product's control plan, or replace it. No old result is judged again."""
        check_key(product=product)
        if not clean(product):
            raise BadInput("product: it is empty")
        given = call.json(WholePlan)
        grades = [Grade(each.grade, each.when.strip()) for each in given.grades]
        plan = Plan(clean(product), [each.step() for each in given.steps], grades, given.bind_by_grade)
        return show_plan(gateway, await gateway.write(plans.put, plan, call.client))

    @route("DELETE", "/api/v1/plans/<product>")
    @openapi(statuses=(204,))
    async def delete_plan(call: Call, product: str) -> object:
        """Delete a plan. Its cells keep their verdicts and grades."""
        await gateway.write(plans.delete, clean(product), call.client)
        return Response(None, 204)
