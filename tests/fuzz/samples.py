"""Good input for each target, from which the bad is made, and the words that are worth splicing into it."""

import io
import json
import re
import zipfile
from datetime import datetime
from functools import cache
from pathlib import Path

from openpyxl import Workbook

from gateway.masterdata.catalogue import KINDS
from plugins.tpt.framing import frame
from tests.support import erp
from tests.support.common import destination, encode, settings_text, tpt_message

WORDS = [
    *(each.encode() for each in ("\ufeff", "張", "😀", "，", "：", "²", "٣", "İ", "\u3000", "\u2028", "上午", "年")),
    *(bytes([each]) for each in b"\0\r\n\t\\\"'{}[]<>&:;,.-+=/#(\xff\xb3"),
    *b"null true NaN inf nan 0 -1 1e999 1e-999 9223372036854775808 99999999999999999999999999999999".split(),
    *rb"\ud800 \u0000 /* // <![CDATA[ &#0; &#10; xmlns:a='b' xmlns='' action='DELETE' sep=".split(),
    *b"0001-01-01T00:00:00+14:00 9999-12-31T23:59:59-12:00 9999-12-31 24:00:00 00000000".split(),
    b"\xff\xfe",
    b"\xfe\xff",
    b"x" * 600,
]
ENCODINGS = [
    "",
    "utf-8",
    "gb18030",
    "cp1252",
    "utf-16",
    "utf-7",
    "unicode_escape",
    "punycode",
    "idna",
    "hex",
    "undefined",
]
TIMES = [
    *("2025-03-01T08:00:00.1234567+08:00", "/Date(1740787200000+0800)/", "638764128000000000", "20250301080000123"),
    *("Sat, 01 Mar 2025 00:00:00 GMT", "2025/3/1 上午 08:00:00", "Saturday, March 1, 2025 8:00:00 AM"),
    *("3/4/2025 8:00 PM", "01.03.2025 08:00", "2025年3月1日 8时00分00秒", "114/3/1 08:00", "1740787200"),
]


def tpt(kind, **fields):
    return encode(tpt_message(kind, **fields) | {"msg_id": "A1"})


@cache
def tpt_bodies():
    return [
        tpt("LINK", state="Online-Auto", channel_count="128", software_version="1.0"),
        tpt("STATUS", channel="CH001", state="Running"),
        tpt("STATUS", channel="ch2", state="Alarm", message="過電壓", more={"a": [1.5, None]}),
        tpt("STATUS_ALL", connection_state="FF", channels=[{"ch": "001", "state": "Finish"}]),
        tpt("REPORT", channel="CH001", record_path="C:\\lab\\record.csv").replace(b"\\\\", b"\\"),
        tpt("START_ACK", reply_to="A1", ack="OK"),
    ]


def tpt_streams():
    forms = ("prefix", "prefix+crlf", "crlf")
    texts = [body.decode() for body in tpt_bodies()[:3]]
    return [
        *(b"".join(frame(body, form) for body in tpt_bodies()) for form in forms),
        b"".join(b"%08d%s" % (len(text), text.encode("cp950")) for text in texts),
        *("\r\n".join([*texts, ""]).encode(encoding) for encoding in ("utf-16", "utf-32")),
        b"".join(json.dumps(json.loads(text), indent=1).encode() + b"\r\n" for text in texts),
    ]


def documents():
    loose = '\ufeff{"a": [1, 007, True,], // note\n "b"："c"\n"d": {"Password": "x"}}'
    return [*tpt_bodies(), loose.encode(), loose.encode("utf-16-le"), encode(tpt_bodies()[1].decode())]


def settings_files():
    """The example file with all that it has in comments switched on, a table at a time."""
    example = (Path(__file__).parents[2] / "conf/gateway.toml").read_text()
    lines = re.findall(r"(?m)^(?:# ?)?(\[[\w.\[\]]+|\w+ = .*)", example)
    urls = {"http": "http", "erp": "http", "mom": "http", "mqtt": "mqtt", "nats": "nats"}
    kinds = [destination("d", f"{scheme}://127.0.0.1:9/a", kind) for kind, scheme in urls.items()]
    return [each.encode() for each in (settings_text(), *re.split(r"\n(?=\[)", "\n".join(lines)), *kinds)]


def idoc():
    part = {"MATNR": "FOIL", "POSNR": "0010", "BDMNG": "2.500-", "MEINS": "M", "BDTER": "00000000"}
    step = {"VORNR": "0010", "ARBPL": "AOI", "MGVRG": "50", "VGW01": "0.5", "VGE01": "HUR", "E1RESBL": part}
    head = {"AUFNR": "000000004711", "MATNR": "815", "WERKS": "P1", "GAMNG": "5.0E+01", "GMEIN": "PCE"}
    dates = {"GSTRP": "20260302", "GSUZP": "060000", "GLTRP": "20260308", "GLUZP": "240000"}
    return erp.xml("LOIPRO03", {"IDOC": {"E1AFKOL": head | dates | {"E1AFFLL": {"E1AFVOL": step}}}})


def erp_documents():
    """By route."""
    key = {"Client": 1, "CompanyCode": 2, "PersonnelArea": 3}
    person = {"PersonnelNumber": 1, "IdentificationNumber": "C", "FirstName": "F", "LastName": "L", "PersonERPKey": key}
    period = {"StartDateTime": "2026-03-02T06:00:00", "EndDateTime": "2026-03-02T14:00:00", "ShiftDate": "2026-03-02"}
    shift = {"ERPKey": erp.KEY, "Workplace": "AOI", "ShiftTypeCode": 11} | period
    order = erp.order("4711", erp.operation(OperationComponents=[erp.component("FOIL")]))
    return [
        ("orders", '<?xml version="1.0" encoding="utf-8"?>' + order),
        ("orders", erp.xml("a:Orders", [erp.order("1"), erp.order("1", action="DELETE")])),
        ("orders", idoc()),
        ("staffMembers", erp.xml("Persons", {"Person": person}, "ADD")),
        ("shifts", erp.xml("Shifts", {"Shift": shift}, "ADD")),
    ]


def tables():
    """A header and a row for each kind of master data."""
    cells = {"names": "A; B", "whole": "1", "number": "1.5", "figure": "2.50", "limit": "2.50"}
    cells["time"] = "2026-03-02 08:00"
    for kind in KINDS.values():
        columns = [each for each in kind.all_columns if each.form != "password"]  # hashing takes long
        row = [next(iter(each.choices), None) or cells.get(each.form, "A1") for each in columns]
        yield kind.name, [each.name for each in columns], row


def csv_files():
    return [f"{mark.join(head)}\r\n{mark.join(row)}\r\n".encode() for _, head, row in tables() for mark in ",\t"]


@cache
def workbook_parts():
    book, file = Workbook(), io.BytesIO()
    book.active.title = "staff"
    for row in (["number", "last_name", "level"], [7, "張", 2.0], ["8", "=A1", True], [9, datetime(2026, 3, 2)]):
        book.active.append(row)
    book.save(file)
    with zipfile.ZipFile(file) as archive:
        return {name: archive.read(name) for name in archive.namelist() if "theme" not in name}


SHEET = "xl/worksheets/sheet1.xml"


def workbook(sheet):
    """A sound archive around any sheet: a change to the archive's own bytes would only ever break its checksum."""
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in (workbook_parts() | {SHEET: sheet}).items():
            archive.writestr(name, content)
    return file.getvalue()
