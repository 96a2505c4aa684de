"""Brings the plant in line with a MOM's live answers, so that the gateway can go on without it."""

import re
from contextlib import suppress

from gateway.plant.staff import staff
from gateway.plant.supplies import parts
from gateway.plant.tracking import cells, trays
from gateway.plant.tracking.trays import Slot, Tray
from gateway.plugin import BadInput, Transaction
from plugins.machine_integration import messages, replies
from plugins.machine_integration.equipment_handlers import MOM_PARAMETERS, is_nobody
from plugins.machine_integration.mom import outbox
from plugins.machine_integration.replies import STATUS_NUMBERS, Fields, Reply
from plugins.machine_integration.tray_handlers import MOM_ROUTES

_STATUSES = {number: status for status, number in STATUS_NUMBERS.items()}
_ENVELOPE = frozenset(Reply().wire())


def learn(txn: Transaction, request: messages.Request, reply: Reply, mom: str, asked_at: int) -> None:
    """`asked_at` is how far the MOM had got in the queue: it could not know of any later request."""
    if outbox.owed(txn, outbox.keys_of(txn, request), asked_at):
        return
    match request, reply:
        case messages.TrayCellsStatus() as inquiry, replies.TrayCellsStatusReply() as tray:
            _learn_tray(txn, inquiry, tray, mom, asked_at)
        case messages.ICCardCheck() as swipe, replies.ICCardCheckReply() as holder:
            _learn_card(txn, swipe.str_card_id, holder, mom)
        case _, replies.CellStateReply(success=True) as states:
            for cell in states.serial_nos:
                _learn_cell(txn, cell, mom)
        case messages.ProcessApply() as asked, replies.ProcessApplyReply(success=True) as route if route.wip_order_no:
            MOM_ROUTES.put(txn, route.wip_order_no, _substance(route))
            for each in asked.serial_nos:
                cells.learn(txn, each.serial_no, mom, order=route.wip_order_no)
        case messages.EqptRun() as login, replies.EqptRunReply(success=True) as run:
            if login.employee_no and not is_nobody(login):
                staff.update(txn, login.employee_no, mom)
            if run.parameter_info or not MOM_PARAMETERS.has(txn, request.equipment_code):
                MOM_PARAMETERS.put(txn, request.equipment_code, _substance(run))
        case _, replies.PartUploadReply(success=True) as mounted:
            for part in mounted.part_info:
                _learn_life(txn, part, mom)


def _substance(reply: Reply) -> Fields:
    return {key: value for key, value in reply.wire().items() if key not in _ENVELOPE}


def _learn_life(txn: Transaction, part: messages.PartLife, mom: str) -> None:
    with suppress(BadInput):  # the equipment is told a life that is no number, but we cannot count with it
        lives = zip(("remaining_life", "warning_life"), part.lives(), strict=True)
        if parts.PARTS.has(txn, part.part_no):
            parts.update(txn, part.part_no, mom, **{name: life for name, life in lives if life is not None})


def _learn_cell(txn: Transaction, info: replies.CellInfo, mom: str) -> None:
    if info.serial_no and info.serial_no_status != replies.NO_CELL:
        # A status that is new to us must not let a cell through.
        status, changes = _STATUSES.get(info.serial_no_status, "Hold"), {"bind_code": info.bind_code}
        if isinstance(info, replies.SeatedCellInfo) and info.wip_order_no:
            changes["order"] = info.wip_order_no
        cells.learn(txn, info.serial_no, mom, status, **changes)


def _learn_tray(
    txn: Transaction, request: messages.TrayCellsStatus, reply: replies.TrayCellsStatusReply, mom: str, asked_at: int
) -> None:
    present = [each for each in reply.serial_nos if cells.serial_of(txn, each.serial_no)][: trays.MOST_CELLS]
    if not (reply.success or present) or outbox.owed(txn, [("cell", each.serial_no) for each in present], asked_at):
        return
    tray = trays.get(txn, request.tray_barcode)
    for given in reply.tray_barcode_propertys[:1]:
        tray.capacity, tray.kind = min(max(given.capacity, 0), trays.MOST_CELLS), given.tray_barcode_property
        tray.production_line = given.production_line
        tray.processes = [each.process_code for each in given.process_codes if each.process_code]
        tray.products = [each.product_type for each in given.product_types if each.product_type]
    trays.set_properties(txn, tray, mom)
    if request.scene_type != "2":
        for each in present:
            _learn_cell(txn, each, mom)
        slots = trays.assign_positions(Tray(tray.barcode), [Slot(each.serial_no, each.position_no) for each in present])
        trays.set_cells(txn, tray, trays.without_clashes(slots), mom)


def _learn_card(txn: Transaction, card: str, reply: replies.ICCardCheckReply, mom: str) -> None:
    """A card that the MOM refuses, or gives to somebody else, stops working here too."""
    person = next((each for each in reply.employee_info if each.employee_no and reply.success), None)
    for holder in list(staff.find(txn, "card", card)):
        if person is None or holder.number != person.employee_no:
            kept = [each for each in holder.cards if each.casefold() != card.casefold()]
            staff.update(txn, holder.number, mom, check=False, cards=kept)
    if person:
        member = staff.STAFF.get(txn, person.employee_no) or staff.Member(person.employee_no)
        is_new = card.casefold() not in map(str.casefold, member.all_cards)
        skills = [
            staff.Skill(each.employee_skill_code, int(level[0]), each.employee_skill_description)
            for each in person.employee_skill_info
            if (level := re.search("[1-4]", each.employee_skilllevel))
        ]
        staff.update(txn, member.number, mom, check=False, cards=member.cards + [card] * is_new, skills=skills)
