"""Staff as master data."""

from collections.abc import Iterable

from msgspec import structs

from gateway.base.errors import BadInput, quoted
from gateway.masterdata.columns import YES_OR_NO, Column
from gateway.masterdata.sheet_spec import Exclusive, Parts, Record, SheetSpec
from gateway.plant.staff import staff
from gateway.plant.staff.passwords import PasswordHash
from gateway.plant.staff.staff import LEVELS, STAFF, Member, Skill
from gateway.store.transaction import Transaction, View

ROLES = ("ADMIN", "STAFF_RESPONSIBILITY")
_LEVELS = {
    word: level
    for level, numeral in zip(LEVELS, "一二三四", strict=True)
    for word in (f"{level}", f"{level}级", f"{numeral}级", f"l{level}", f"stufe{level}")
}
_NUMBER_HEADINGS = (
    "EmployeeNo employee employee_number employee_id staff_number PersonnelNumber "
    "工号 员工号 员工编号 员工工号 人员工号 Personalnummer Pers.-Nr."
)


def show(view: View, member: Member) -> Record:
    shown = structs.asdict(member) | {"skills": [structs.asdict(skill) for skill in member.skills]}
    del shown["erp_context"], shown["erp_key"]
    return shown | {"id": member.id, "has_password": staff.has_password(view, member.number)}


def apply(txn: Transaction, record: Record, by: str) -> Member:
    """`password` is the fields of a hash, or empty to take it away. Cards are not checked."""
    changes = dict(record)
    number, password = changes.pop("number"), changes.pop("password", None)
    if "skills" in changes:
        changes["skills"] = [Skill(**each) for each in changes["skills"]]
        codes = [skill.code for skill in changes["skills"]]
        if len(set(codes)) < len(codes):
            raise BadInput(f"skills: {quoted(max(codes, key=codes.count))} is listed twice")
    if "cards" in changes:
        changes["cards"] = [card for card in dict.fromkeys(changes["cards"]) if card]
    member = staff.update(txn, number, by, check=False, **changes)
    if password is not None:
        staff.set_password(txn, number, PasswordHash(*password) if password else None, by)
    return member


def _cards(view: View, record: Record) -> Iterable[str]:
    member = staff.require(view, record["number"])
    return {card.casefold(): card for card in member.all_cards}.values() if member.active else ()


def _holders(view: View, card: str) -> Iterable[str]:
    return (member.number for member in staff.find(view, "card", card) if member.active)


KIND = SheetSpec(
    "staff",
    "employees 员工 人员 Personal Mitarbeiter",
    key=[Column("number", "name", _NUMBER_HEADINGS, True)],
    columns=[
        Column("first_name", "name", "名 Vorname"),
        Column("last_name", "name", "name surname 姓 姓名 员工姓名 Nachname"),
        Column(
            "card",
            "name",
            "card_id card_no StrCardID identification badge 卡号 IC卡号 Karte Kartennummer Ausweis Ausweisnummer",
            stored_as="identification",
        ),
        Column("other_cards", "names", "cards 其他卡号 weitere_Ausweise", stored_as="cards"),
        Column("level", "choice", "等级 权限等级 Stufe", choices={"0": 0} | _LEVELS),
        Column("active", "choice", "在职 aktiv", choices=YES_OR_NO),
        Column("protected", "choice", "受保护 geschützt", choices=YES_OR_NO),
        Column("cost_center", "name", "成本中心 Kostenstelle"),
        Column("password", "password", "密码 人员密码 Passwort Kennwort"),
    ],
    parts=Parts(
        "skills",
        [
            Column(
                "skill",
                "name",
                "skill_code EmployeeSkillCode 技能 技能代码 员工技能代码 Qualifikation",
                True,
                stored_as="code",
            ),
            Column(
                "skill_level",
                "choice",
                "EmployeeSkilllevel 技能等级 员工技能等级 Qualifikationsstufe",
                choices=_LEVELS,
                stored_as="level",
            ),
            Column(
                "skill_description", "text", "EmployeeSkillDescription 技能描述 员工技能描述", stored_as="description"
            ),
        ],
        unique=[["code"]],
    ),
    apply=apply,
    exists=lambda view, record: STAFF.has(view, record["number"]),
    records=lambda view: (show(view, member) for member in STAFF.scan(view)),
    exclusive=Exclusive("card", _cards, _holders, str.casefold),
    roles=ROLES,
)
