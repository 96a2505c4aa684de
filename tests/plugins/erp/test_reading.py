import re

import pytest
from lxml import etree

from gateway.plant.production import orders, products
from plugins.erp.download import source
from tests.support.erp import KEY, accepted, download, operation, order, refusal, route_of, schema, xml


def test_the_canonical_form_is_valid_by_the_xsd():
    schema("orders").assertValid(etree.fromstring(xml("Orders", [order("1"), order("2", action="DELETE")])))


SPELLINGS = {
    "undeclared prefix": lambda text: re.sub(r"<(/?)(Order|Operation|Target)", r"<\1ord:\2", text),
    "undeclared prefix of an attribute": lambda text: text.replace(" action=", "\tct:action="),
    "default namespace": lambda text: text.replace("<OrderType", '<OrderType xmlns="urn:x"'),
    "other key name": lambda text: (
        text.replace("OrderERPKey", "@").replace("ERPKey", "OrderERPKey").replace("@", "ERPKey")
    ),
    "other end name": lambda text: text.replace("TargetEndDateTime", "TargetEndTime"),
    "action as an element": lambda text: text.replace(' action="ADD">', "><action>ADD</action>"),
    "in an envelope": lambda text: f"<s:Envelope><s:Header/><s:Body>{text}</s:Body></s:Envelope>",
    "comments and spaces": lambda text: "<!-- <a> -->" + text.replace(">100<", "> 1<!-- x -->00\n<"),
    "other item name": lambda text: re.sub(r"(</?Operation)\b", r"\1Type", text),
    "list without items": lambda text: (
        re.sub("</?Operations>", "", text).replace("Operation ", "Operations ").replace("/Operation>", "/Operations>")
    ),
}


def test_every_spelling_means_the_same(rig):
    accepted(rig, order())
    expected = list(orders.ORDERS.scan(rig.view())), route_of(rig)
    backwards = etree.fromstring(order())
    for element in list(backwards.iter()):
        element[:] = reversed(element)
    for name, respell in {**SPELLINGS, "any order": lambda text: etree.tostring(backwards)}.items():
        accepted(rig, order(action="DELETE"))
        accepted(rig, respell(order()))
        assert (list(orders.ORDERS.scan(rig.view())), route_of(rig)) == expected, name


def test_any_declared_encoding_is_read(rig):
    cases = [
        ("UTF-16", "utf-16"),
        ("utf-16", "utf-8"),
        ("UTF-8", "utf-8-sig"),
        ("UTF-32", "utf-32-be"),
        ("GB2312", "gbk"),
    ]
    for declared, actual in [*cases, ("ISO-8859-1", "latin-1"), ("windows-1252", "cp1252")]:
        document = f'<?xml version="1.0" encoding="{declared}"?>' + order().replace("zelle", actual)
        accepted(rig, document.encode(actual))
        assert products.PRODUCTS.get(rig.view(), "CELL").description == {"de-DE": "Prüf" + actual}
    assert download(rig, order().encode("latin-1"), content_type="text/xml; charset=ISO-8859-1").status == 200
    assert "not valid utf-8" in refusal(rig, order().encode("latin-1"))
    assert '"klingon" is unknown' in refusal(rig, '<?xml version="1.0" encoding="klingon"?>' + order())


def test_the_pieces_may_end_anywhere(rig, monkeypatch):
    listed = xml(
        "Orders", [order(str(n), action=None, Operations=[operation()]) for n in range(3)] + [xml("action", "ADD")]
    )
    document = SPELLINGS["undeclared prefix"](xml("Batch", [listed]))
    for size in (17, 29, 64, 333):
        monkeypatch.setattr(source, "_PIECE_BYTES", size)
        assert accepted(rig, document)["records"] == orders.OPERATIONS.count(rig.view()) == 3
        accepted(rig, document.replace("<action>ADD", "<action>DELETE"))
        assert orders.ORDERS.count(rig.view()) == 0


def test_a_document_that_is_cut_off_anywhere_is_refused(rig):
    document = SPELLINGS["undeclared prefix"](xml("Orders", [order("1"), order("2")])).strip()
    for end in [*range(0, len(document), 97), len(document) - 1, len(document) - len("</ord:Orders>")]:
        assert refusal(rig, document[:end]).startswith("line ")


def test_nothing_broken_is_repaired(rig):
    for old, new in [
        ("CELL", "A&B"),
        ("CELL", "&nbsp;"),
        ("</Plant>", "</Plan>"),
        ("</OrderType>", "</OrderType><a/>"),
    ]:
        assert "the XML is broken" in refusal(rig, order().replace(old, new))
    assert "expected the root element" in refusal(rig, '{"order": 1}')
    assert "holds no order" in refusal(rig, "<Orders/>")


def test_a_dtd_is_refused_in_any_encoding(rig, tmp_path):
    (tmp_path / "secret").write_text("CELL")
    document = f'<!-- a -->\n<!DOCTYPE a [<!ENTITY x SYSTEM "{tmp_path}/secret">]>' + order().replace("CELL", "&x;")
    for encoding in ("utf-8", "utf-16"):
        assert refusal(rig, document.encode(encoding)).startswith("line 2: DOCTYPE")


FAULTS = [
    ("StandardUnit1", "FORTNIGHT", "expected one of MS, S, MIN"),
    ("TargetQuantity", "1,5", "expected a number"),
    ("TargetQuantity", "NaN", "expected a number"),
    ("TargetQuantity", "1e999", "expected 0 to"),
    ("TargetQuantity", "-1", "expected 0 to"),
    ("EarliestStartDate", "01.03.2026", "expected a time"),
    ("EarliestStartDate", "2026-02-30T00:00:00", "expected a time"),
    ("LeadingOperation", "maybe", "true or false"),
    ("CounterNumber", "1.5", "whole number"),
    ("ControlKey", "x" * 256, "the most is 255"),
    ("ControlKee", "x", "did you mean ControlKey"),
]


def test_a_fault_names_its_element_and_line(rig):
    for name, value, cause in FAULTS:
        document = xml("Orders", [order("1"), order("2", operation(**{name: value}))])
        line = document[: document.index(f"<{name}>{value}<")].count("\n") + 1
        assert re.match(f"line {line}: {name}: .*{cause}", refusal(rig, document))
    assert "TargetQuantity is missing" in refusal(rig, order(TargetQuantity=None))
    assert "action: expected one of" in refusal(rig, order(action="UPSERT"))


def test_lines_are_right_far_into_a_document(rig):
    document = xml("Orders", [order("1"), "\n" * 70_000, order("2", TargetQuantity="many")])
    line = document[: document.index("many")].count("\n") + 1
    assert refusal(rig, document).startswith(f"line {line}: TargetQuantity")


def test_without_an_action_an_order_needs_only_its_number(rig):
    accepted(rig, xml("ord:OrderType", {"ord:OrderERPKey": KEY | {"SystemId": None}, "ord:OrderNumber": "M1"}))
    assert orders.find(rig.view(), "M1", "0")


def test_without_validation_only_what_cannot_be_understood_is_refused(make_rig):
    rig = make_rig("[erp]\nvalidation = false")
    accepted(rig, order("4" * 40, operation(Colour="red", ConfirmationNumber=None), Material=None))
    assert len(route_of(rig, "4" * 40)) == 1
    assert "StandardUnit1" in refusal(rig, order("1", operation(StandardUnit1=None)))


def test_one_record_has_a_bound(make_rig):
    rig = make_rig("[erp]\nrecord_bytes = 60000")
    assert "erp.record_bytes" in refusal(rig, order("1", *(operation(str(n)) for n in range(200))))


@pytest.mark.parametrize(("role", "status"), [("ERP_DOWNLOAD", 200), ("OPERATOR", 403)])
def test_only_an_erp_may_download(make_rig, role, status):
    rig = make_rig(f'[[client]]\nid = "c"\nsecret = "s"\nscopes = ["read", "write"]\nroles = ["{role}"]')
    headers = {"Authorization": "Bearer " + rig.token("c")}
    assert rig.api("POST", "/ffwebservices/api/v2/erpData/orders", order().encode(), headers).status == status
    assert b"ERPUploadMessage" in rig.api("GET", "/ffwebservices/api/v3/erpData/schemas/upload.xsd", None, headers).body


def test_the_dates_that_stand_for_none_count_as_not_sent(rig):
    unset = {"ScheduledStartDate": "0001-01-01T00:00:00", "ScheduledEndDate": "1753-01-01T00:00:00Z"}
    accepted(rig, order("4711", operation(**unset)))
    assert [(each.scheduled_start_ms, each.scheduled_end_ms) for each in route_of(rig)] == [(None, None)]
    assert "TargetStartDateTime is missing" in refusal(rig, order(TargetStartDateTime="0001-01-01T00:00:00"))


def test_openapi_says_that_a_download_takes_xml(rig):
    paths = rig.api("GET", "/openapi.json").json["paths"]
    downloads = [each["post"] for path, each in paths.items() if "/erpData/" in path and "post" in each]
    assert [list(each["requestBody"]["content"]) for each in downloads] == [["application/xml"]] * 5
