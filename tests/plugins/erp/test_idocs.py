import re

import pytest

from gateway.base.errors import SetupError
from gateway.plant.production import orders, phases
from gateway.plant.staff import staff
from plugins.erp.xslt import MAPPINGS, Stylesheet
from tests.support.erp import accepted, refusal, route_of, xml
from tests.support.production import Floor, ms


def idoc(number="000000004711", **head):
    part = {"MATNR_LONG": "FOIL", "POSNR": "0010", "BDMNG": "2.500-", "MEINS": "M", "BDTER": "00000000"}
    times = {"VGW01": "0.5", "VGE01": "HUR", "VGW02": "1.0E+01", "VGE02": "MIN", "BMSCH": "100.000"}
    first = {"VORNR": "0010", "ARBPL": "AOI", "MGVRG": "50", "E1AFVOL2": {"RUECK": "0000000042"}, "E1RESBL": part}
    second = {"VORNR": "0020", "LTXA1": "", "ARBPL": "OVEN", "VGW01": "0.000", "VGE01": ""}
    order = {"AUFNR": number, "MATNR": "000000000000000815", "WERKS": "P1", "GAMNG": "5.0E+01", "GMEIN": "PCE"}
    dates = {"GSTRP": "20260302", "GSUZP": "060000", "GLTRP": "20260308", "GLUZP": "240000", "GSTRS": "00000000"}
    route = {"E1AFFLL": [xml("E1AFVOL", first | times), xml("E1AFVOL", second)]}
    return xml("IDOC", {"EDI_DC40": {"MESTYP": "LOIPRO"}, "E1AFKOL": order | dates | route | head})


def loipro(*idocs):
    return xml("LOIPRO03", list(idocs)).replace("<LOIPRO03", '<LOIPRO03 xmlns="urn:sap-com:document:sap:idoc"')


def stylesheet(tmp_path, body, top=""):
    path = tmp_path / "site.xsl"
    path.write_text(
        '<xsl:stylesheet version="1.0" xmlns:xsl="http://www.w3.org/1999/XSL/Transform">'
        f'{top}<xsl:template match="/">{body}</xsl:template></xsl:stylesheet>'
    )
    return f'[erp.xslt]\nstaffMembers = "{path}"'


def test_a_production_order_is_mapped(make_rig):
    rig = make_rig('[erp.xslt_parameters]\ncompany_code = "1000"')
    assert accepted(rig, loipro(idoc(), idoc("A-1")))["records"] == 2
    (order,), (first, second) = orders.find(rig.view(), "4711"), route_of(rig)
    assert (order.erp_key.parts, order.material, order.target_quantity) == (("", "1000", "P1", ""), "815", 50)
    assert order.end_ms == second.end_ms == ms("2026-03-09T00:00+08:00")
    assert (first.confirmation_number, first.setup_ms, first.time_per_unit_ms) == ("0000000042", 1_800_000, 6000)
    assert [(each.number, each.quantity) for each in first.components] == [("FOIL", -2.5)]
    assert (second.workplace, second.target_quantity, second.unit) == ("OVEN", 50, "PCE")


@pytest.mark.parametrize("header", [0, 3000])
def test_idocs_may_come_in_a_soap_envelope(rig, header):
    body = loipro(*(idoc(str(number)) for number in range(1, 101)))
    envelope = f"<s:Envelope><s:Header>{'<s:To>gateway</s:To>' * header}</s:Header><s:Body>{body}</s:Body></s:Envelope>"
    assert accepted(rig, envelope)["records"] == 100


def test_saps_statuses_close_and_delete(rig):
    accepted(rig, loipro(idoc(E1JSTKL={"STAT": "I0045"})))
    assert [Floor(rig).phase(each.id) for each in route_of(rig)] == ["CLOSED", "CLOSED"]
    accepted(rig, loipro(idoc(E1JSTKL={"STAT": "I0076"})))
    assert route_of(rig) == []


def test_a_fault_names_the_line_of_its_idoc(rig):
    line = 2 + idoc().count("\n")
    assert refusal(rig, loipro(idoc(), idoc("2", GAMNG="many"))).startswith(
        f"line {line}: IDOC, mapped to TargetQuantity"
    )
    assert "no production order" in refusal(rig, xml("MATMAS05", {"IDOC": {"E1MARAM": {"MATNR": "1"}}}))
    assert "has no stylesheet" in refusal(rig, loipro(idoc()), "shifts")


def test_a_site_supplies_its_own_mapping(make_rig, tmp_path):
    each = '<Person><PersonnelNumber><xsl:value-of select="."/></PersonnelNumber></Person>'
    rig = make_rig(
        stylesheet(tmp_path, f'<Persons><xsl:for-each select="/HRMD_A09/IDOC/PERNR">{each}</xsl:for-each></Persons>')
    )
    accepted(rig, xml("HRMD_A09", [xml("IDOC", {"PERNR": number}) for number in (7, 8)]), "staffMembers")
    assert [member.number for member in staff.STAFF.scan(rig.view())] == ["7", "8"]


def test_a_stylesheet_cannot_reach_files(make_rig, tmp_path):
    (tmp_path / "other.xml").write_text("<Person><PersonnelNumber>1</PersonnelNumber></Person>")
    rig = make_rig(stylesheet(tmp_path, f"<xsl:copy-of select=\"document('{tmp_path}/other.xml')\"/>"))
    assert "denied" in refusal(rig, "<X><IDOC/></X>", "staffMembers")
    with pytest.raises(SetupError, match="make it one file"):
        make_rig(stylesheet(tmp_path, "", f'<xsl:include href="{tmp_path}/other.xml"/>'))
    with pytest.raises(SetupError, match="not a usable stylesheet"):
        make_rig(stylesheet(tmp_path, '<xsl:value-of select="(("/>'))


def sent(control, **head):
    return loipro(idoc(**head).replace(xml("EDI_DC40", {"MESTYP": "LOIPRO"}), xml("EDI_DC40", control)))


@pytest.mark.parametrize(
    ("older", "newer"),
    [
        ({"SERIAL": "20260302080001", "CREDAT": "20260303"}, {"SERIAL": "20260302080002", "CREDAT": "20260302"}),
        ({"SERIAL": "9"}, {"SERIAL": "10"}),
        ({"CREDAT": "20260301", "CRETIM": "235959"}, {"CREDAT": "2026-03-02", "CRETIM": "00:00:01", "SERIAL": "7"}),
        ({"CREDAT": "20260302", "DOCNUM": "0000000000000099"}, {"CREDAT": "20260302", "DOCNUM": "0000000000000100"}),
    ],
)
def test_an_overtaken_idoc_changes_nothing_and_is_noted(rig, older, newer):
    accepted(rig, sent(newer, GAMNG="80"))
    rig.restart()
    (note,) = accepted(rig, sent(older, GAMNG="100"))["notes"]
    assert "later document" in note and rig.api("GET", "orders/4711").json["target_quantity"] == 80
    assert accepted(rig, sent(newer, GAMNG="70"))["notes"] == []


@pytest.mark.parametrize("is_known", [False, True], ids=["new", "known under a fuller key"])
def test_an_overtaken_idoc_does_not_bring_a_deleted_order(rig, is_known):
    if is_known:
        accepted(rig, sent({}, BUKRS="1000"))
    accepted(rig, sent({"SERIAL": "2"}, E1JSTKL={"STAT": "I0076"}))
    accepted(rig, sent({"SERIAL": "1"}))
    assert orders.find(rig.view(), "4711") == []
    accepted(rig, sent({"SERIAL": "3"}))
    assert len(route_of(rig)) == 2


@pytest.mark.parametrize(
    ("moves", "phase"),
    [
        ([], "RELEASED"),
        (["PROCESSING"], "INTERRUPTED"),
        (["PROCESSING", "COMPLETED"], "COMPLETED"),
        (["PROCESSING", "COMPLETED", "CLOSED"], "CLOSED"),
    ],
)
@pytest.mark.parametrize("level", ["order", "operation"])
def test_revoking_teco_reopens_only_what_the_erp_closed(rig, moves, phase, level):
    plain = loipro(idoc())
    accepted(rig, plain)
    first = route_of(rig)[0].id
    for move in moves:
        rig.write(phases.move, first, move)
    closed = plain.replace("<MGVRG>", xml("E1JSTVL", {"STAT": "I0045"}) + "<MGVRG>")
    accepted(rig, closed if level == "operation" else loipro(idoc(E1JSTKL={"STAT": "I0045"})))
    assert orders.progress(rig.view(), first).phase == "CLOSED"
    accepted(rig, loipro(idoc(E1JSTKL={"STAT": "I0045", "INACT": "X"})))
    assert [orders.progress(rig.view(), each.id).phase for each in route_of(rig)] == [phase, "RELEASED"]


@pytest.mark.parametrize(("unit", "field"), [("PCE", "CONF_QUAN_UNIT_ISO"), ("ST", "CONF_QUAN_UNIT")])
def test_a_unit_goes_back_in_the_field_of_its_kind(unit, field):
    quantity = {"RelativeQuantity": {"Quality": "YIELD", "Quantity": 1, "Unit": unit}}
    message = xml("ERPUploadMessage", {"OperationMessage": {"OperationQuantity": quantity}})
    (ticket,) = Stylesheet(MAPPINGS / "confirmation.xsl", {"idoc_type": "TICKET"}).apply([message.encode()])
    assert re.findall(r"<(CONF_QUAN\w+)>(\w+)", ticket.decode()) == [(field, unit)]
