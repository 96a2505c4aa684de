from lxml import etree

from gateway.plant.production import shifts
from gateway.plant.staff import staff
from tests.support.erp import KEY, accepted, order, refusal, schema, text, xml
from tests.support.production import ms

BASE = "/ffwebservices/api/v3/erpData/"


def supply(rig, route, root, *records, action="ADD"):
    document = xml(root, list(records), action)
    schema(route).assertValid(etree.fromstring(document))
    return accepted(rig, document, route)


def person(number, card=None, action=None):
    fields = {
        "PersonnelNumber": number,
        "IdentificationNumber": card or "C" + number,
        "FirstName": "F",
        "LastName": "L",
    }
    return xml("Person", fields | {"PersonERPKey": {"Client": 1, "CompanyCode": 2, "PersonnelArea": 3}}, action)


def people(rig, *records, **options):
    notes = supply(rig, "staffMembers", "Persons", *records, **options)["notes"]
    return {each.number: each.identification for each in staff.STAFF.scan(rig.view())}, notes


def test_a_staff_supply_replaces_all_but_what_is_held_here(rig):
    people(rig, person("1"), person("2"), person("3"), person("4"), person("5"))
    rig.write(staff.update, "1", "test", skills=[staff.Skill("WELD")], level=3)
    for number in "45":
        rig.write(staff.update, number, "test", protected=True)
    cards, notes = people(rig, person("1", "C2"), person("2", "C1"), person("4", "other"))
    assert cards == {"1": "C2", "2": "C1", "4": "C4", "5": "C5"}
    assert len(notes) == 1 and "protected" in notes[0]
    kept = staff.by_card(rig.view(), "C2")
    assert (kept.skills[0].code, kept.level, kept.erp_key["personnel_area"]) == ("WELD", 3, "3")


def test_delete_and_nop_are_no_full_supply(rig):
    people(rig, person("1"), person("2"), person("3"))
    assert list(people(rig, person("1"), action="DELETE")[0]) == ["2", "3"]
    assert list(people(rig, person("7"), person("8", action="ADD"), action="NOP")[0]) == ["2", "3", "8"]


def test_a_large_supply_removes_in_slices_too(rig):
    people(rig, *(person(str(n)) for n in range(1100)))
    assert list(people(rig, person("5"))[0]) == ["5"]


def test_an_empty_or_foreign_or_contradictory_supply_is_refused(rig):
    people(rig, person("1"))
    for route in ("staffMembers", "shifts", "stocks", "overheadCosts"):
        assert "supply is empty" in refusal(rig, '<List action="ADD"><Items/></List>', route)
        assert refusal(rig, order(), route).startswith("line ")
    assert "on line 2" in refusal(rig, xml("Persons", [person("2"), person("2", "X")]), "staffMembers")


def shift(start, end, workplace="AOI", **fields):
    period = {"StartDateTime": f"2026-03-{start}:00:00", "EndDateTime": f"2026-03-{end}:00:00"}
    return xml(
        "Shift",
        {"ERPKey": KEY, "Workplace": workplace, "ShiftTypeCode": 11, "ShiftDate": "2026-03-02"} | period | fields,
    )


def calendar(rig, *records):
    supply(rig, "shifts", "Shifts", *records)
    stamp = rig.gateway.time_formatter.milliseconds
    return sorted(
        (each.workplace, stamp(each.start_ms)[8:13], stamp(each.end_ms)[8:13])
        for each in shifts.SHIFTS.scan(rig.view())
    )


def test_a_shift_supply_keeps_only_the_current_shift(rig):
    calendar(
        rig, shift("01T06", "01T14"), shift("02T06", "02T14"), shift("02T14", "02T22"), shift("03T06", "03T14", "B")
    )
    pause = [xml("Break", {"StartDateTime": "2026-03-02T18:00:00", "EndDateTime": "2026-03-02T18:30:00"})]
    assert calendar(rig, shift("02T07", "02T15"), shift("02T15", "02T24", Breaks=pause)) == [
        ("AOI", "02T06", "02T14"),
        ("AOI", "02T15", "03T00"),
    ]
    late = shifts.shift_at(rig.view(), "AOI", ms("2026-03-02T20:00+08:00"))
    assert late.breaks == [(ms("2026-03-02T18:00+08:00"), ms("2026-03-02T18:30+08:00"))]
    assert [data["workplace"] for data in rig.data("workplace.shifts_updated")] == ["AOI", "B"] * 2
    assert "line 2: shift" in refusal(rig, xml("Shifts", [shift("05T14", "05T06")]), "shifts")


def test_past_shifts_can_be_kept(make_rig):
    rig = make_rig("[erp]\nkeep_past_shifts = true")
    calendar(rig, shift("01T06", "01T14"), shift("03T06", "03T14"))
    assert [each[1] for each in calendar(rig, shift("04T06", "04T14"))] == ["01T06", "04T06"]


def test_stocks_and_overhead_costs_are_kept_and_listed(rig):
    def stock(location, quantity):
        material = {"Number": "FOIL", "Description": text(en_US="Foil")}
        return xml(
            "Stock", {"Material": material, "Quantity": quantity, "QuantityUnit": "M", "StockLocation": location}
        )

    supply(rig, "stocks", "Stocks", stock("A", 1), stock("B", 2))
    supply(rig, "stocks", "Stocks", stock("B", 2.5))
    assert [(each["StockLocation"], each["Quantity"]) for each in rig.items(BASE + "stocks")] == [("B", 2.5)]
    key = {"Client": 1, "CompanyCode": 2, "ControllingArea": 3}
    fields = {"OverheadCostsCollectorType": "INTERNAL_ORDER", "OverheadCostsERPKey": key, "ERPReportingEnabled": 1}
    supply(rig, "overheadCosts", "OverheadCosts", xml("OverheadCost", fields | {"OrderNumber": "9"}))
    nested = xml("OverheadCost", [xml("OverheadCostsCollectorType", fields | {"OrderNumber": n}) for n in (7, 8)])
    accepted(rig, xml("OverheadCostsType", [nested], "ADD"), "overheadCosts")
    listed = sorted((each["OrderNumber"], each["ERPReportingEnabled"]) for each in rig.items(BASE + "overheadCosts"))
    assert listed == [("7", True), ("8", True)]
