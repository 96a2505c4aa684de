from typing import Annotated, ClassVar, Literal

import pytest
from msgspec import Meta

from gateway.base.errors import BadInput
from gateway.intake.coerce import Identifier, Message, coerce


class Cell(Message):
    serial: Identifier


class Tray(Message, kw_only=True):
    aliases: ClassVar = {"bracode": "barcode"}

    barcode: Identifier
    slots: Annotated[int, Meta(ge=1)] = 1
    full: bool = False
    state: Literal["In-Use", "Free"] = "Free"
    cells: list[Cell] | None = None


def test_a_loose_message_is_fitted_and_its_unknown_fields_are_kept():
    loose = {"BRACODE": 7, "Slots": " 2.0 ", "full": "TRUE", "state": "in_use", "cells": {"serial": " A "}, "x": None}
    fitted = Tray(barcode="7", slots=2, full=True, state="In-Use", cells=[Cell("A")], extra={"x": None})
    assert coerce(loose, Tray) == fitted


def test_null_and_empty_text_stand_for_a_field_left_out():
    assert coerce({"barcode": "T", "slots": "", "full": None}, Tray) == Tray(barcode="T")


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"barcode": " "}, "barcode: empty"),
        ({"barcode": None}, "barcode: missing"),
        ({"barcode": "T" * 513}, "length of barcode: over the limit of 512"),
        ({"Barcode": "U"}, "Barcode: given twice"),
        ({"slots": "1.5"}, "slots: expected a whole number"),
        ({"slots": 2**63}, "slots: expected a whole number"),
        ({"slots": 0}, "slots: must be at least 1"),
        ({"state": "lost"}, "state: expected one of"),
        ({"cells": [{"serial": "A"}, {"serial": []}]}, "cells[1].serial: expected text, got a list"),
    ],
)
def test_a_misfit_is_named_by_its_place(fields, cause):
    with pytest.raises(BadInput) as refusal:
        coerce({"barcode": "T"} | fields, Tray)
    assert str(refusal.value).startswith(cause)
