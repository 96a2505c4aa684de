"""Whatever happens on the way, the ERP's sums end up as the plant's. A failure replays from its seed."""

import random
from collections import Counter

import pytest

from gateway.plant.production import phases
from tests.support.common import destination
from tests.support.erp import accepted, message, order, route_of
from tests.support.production import Floor

ORDERS = ("1", "2")


@pytest.mark.parametrize("seed", range(6))
def test_relative_quantities_add_up_under_retests_resends_and_restarts(make_rig, erp, seed):
    chance, taken, verdicts = random.Random(seed), [], {}
    options = {"cycle_s": (0, 2, 7)[seed % 3], "serialization": ("operation", "workplace")[seed % 2]}
    rig = make_rig(destination("erp", "http://127.0.0.1:9/", kind="erp", **options))
    context = Floor(rig)

    def answer(body):
        status = chance.choice([200] * 4 + [504, 503]) if chance.random() > refusals else 400
        taken.extend([body] if status in (200, 504) else [])  # after a 504 it has the message, and gets it again
        return status

    erp.answer, refusals = answer, 0.45
    for number in ORDERS:
        accepted(rig, order(number))
    for _ in range(120):
        number, roll = chance.choice(ORDERS), chance.random()
        if roll < 0.65:
            serial, passed = f"S{chance.randrange(15)}", chance.random() < 0.6
            context.result(serial, passed, number)
            verdicts[number, serial] = passed
        elif roll < 0.85:
            rig.advance(chance.uniform(0, 3))
        elif roll < 0.89:
            rig.restart()
        elif roll < 0.92:
            accepted(rig, order(number))
        elif roll < 0.96:
            rig.api("POST", "destinations/erp/dead-letters/replay")
        else:
            rig.write(phases.move, route_of(rig, number)[0].id, "INTERRUPTED", force=True)
    erp.answer = lambda body: taken.append(body) or 200
    rig.api("POST", "destinations/erp/dead-letters/replay")
    rig.advance(12)
    assert rig.api("GET", "destinations/erp").json["backlog"] == 0

    messages = [message(body) for body in dict.fromkeys(taken)]
    sums, serials, left = Counter(), Counter(), {}
    for each in messages:
        id, series = each.findtext("MessageIdentifier"), each.findtext("Series")
        serials[series] += 1
        assert id not in left, "one identifier came with different bytes"
        assert each.findtext("SerialNumber") == str(serials[series])
        left[id] = relative = float(each.findtext(".//RelativeQuantity/Quantity", "0"))
        if relative:
            account = each.findtext(".//OrderNumber"), each.findtext(".//Quality")
            sums[account] += relative
            assert sums[account] == float(each.findtext(".//AbsoluteQuantity/Quantity"))
        if relative < 0:
            left[each.findtext("CorrectedMessageIdentifier")] += relative
            assert left[each.findtext("CorrectedMessageIdentifier")] >= 0
    assert sums == Counter((number, "YIELD" if passed else "SCRAP") for (number, _), passed in verdicts.items())
