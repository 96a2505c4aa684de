import io
from datetime import datetime

import pytest
from openpyxl import Workbook

from gateway.base.errors import BadInput
from gateway.config.settings import Settings
from gateway.masterdata.reading import Hints, read

SETTINGS = Settings(timezone="Asia/Shanghai")


def records(raw, **hints):
    contents = read(raw.encode() if isinstance(raw, str) else raw, Hints(**hints), SETTINGS)
    assert list(map(str, contents.report.faults)) == []
    return [entry.record for entries in contents.entries.values() for entry in entries.values()]


def faults(raw, **hints):
    return list(map(str, read(raw.encode() if isinstance(raw, str) else raw, Hints(**hints), SETTINGS).report.faults))


def workbook(formats=(), merged=(), **sheets):
    book, file = Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell, number_format in dict(formats).items():
            sheet[cell].number_format = number_format
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(
    ("text", "encoding", "name"),
    [
        ("员工名单,,\r\n,,\r\n工号,姓名,等级\r\n007,张伟,2级\r\n,,\r\n", "gbk", "张伟"),
        ("Personal, Stand März;;\r\nPersonalnummer;Nachname;Stufe\r\n\r\n007;Größe;2\r\n", "cp1252", "Größe"),
        ("工号,姓名,等级\r\n007,喆堃玥旻,二级\r\n", "gbk", "喆堃玥旻"),
        ("Personal-Nr.;Name;Stufe\r\n007;Süß;2\r\n", "cp1252", "Süß"),
        ("number,last_name,level\n007,Müller,2\n", "cp1252", "Müller"),
        ("Number\tLast Name\tLevel\r\n007\t张伟\t2\r\n", "utf-16", "张伟"),
        ('sep=;\r\nnumber;last_name;level\r\n="007";"Li; Wei";2', "utf-8-sig", "Li; Wei"),
    ],
)
def test_csv_is_read_as_excel_saves_it(text, encoding, name):
    assert records(text.encode(encoding)) == [{"number": "007", "last_name": name, "level": 2}]


def test_an_encoding_that_cannot_be_told_is_asked_for():
    raw = "number,last_name\n1,許功蓋\n".encode("cp950")
    with pytest.raises(BadInput, match=r"line 2.*--encoding"):
        records(raw)
    assert records(raw, encoding="cp950")[0]["last_name"] == "許功蓋"


@pytest.mark.parametrize(
    ("text", "hints", "life"),
    [
        ("tool;life\nT;1.234,5", {}, 1234.5),
        ("tool;life\nT;1,234", {}, 1.234),
        ("tool;life\nT;1.234", {"decimal": ","}, 1234),
        ('tool,life\nT,"1,234"', {}, 1234),
        ("tool,life\nT,1.234", {}, 1.234),
    ],
)
def test_numbers_follow_the_files_locale(text, hints, life):
    assert records(text, **hints)[0]["life"] == life


def test_a_parameter_keeps_its_digits_but_not_its_decimal_comma():
    (found,) = records("set;parameter;target;upper_spec\nA;U;3,650;n/a")
    assert found["parameters"] == [{"code": "U", "target": "3.650", "upper_spec": "n/a"}]


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("tool;life\nT;1.234", 'row 2, life: "1.234" may have decimals or thousands'),
        ("serial,status\n1.23457E+11,OK", "row 2, serial: Excel has written"),
        ("serial,status\nA,OK\n\nA,NG", 'row 4, serial: "A" is already in row 2'),
        ("serial,status\nA,fine", "row 2, status: expected one of OK, NG, Rework, Hold"),
        ("tool,life\nA,1\nSumme,1", 'row 3, tool: "Summe" looks like a footer'),
        ("number,level\n1,2.0\n2,-1", "row 3, level: expected one of 0, 1"),
        ("serial,status\n,OK", "row 2, serial: the cell is empty"),
        ("serial,status\nA,OK,more", "row 2: more cells than the header"),
        ("serial,staus,order\nA,Hold,", 'row 1: there is no column "staus"; is it "status"?'),
        ("material,reason\nM,wet", "row 1, blocked: the column is missing"),
        ("tray,position,serial\nT,1,A\nT,1,B", 'row 3, position: "1" is already in row 2'),
        ("tray,capacity,serial\nT,8,A\nT,9,B", "row 3, capacity: differs"),
    ],
)
def test_a_fault_names_its_row_and_cause(text, fault):
    (found,) = faults(text)
    assert found.startswith(fault)


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (b"", "empty"),
        (b"\xd0\xcf\x11\xe0old", "old .xls"),
        (b"PK\x03\x04broken", "damaged"),
        (b'serial,status\n"A,OK\nB,OK', "row 2: a quotation mark"),
        (b"serial\nA", "name the kind"),
        (b"colour,size\nred,3", "no header"),
    ],
)
def test_an_unreadable_file_is_refused_with_the_cause(raw, cause):
    with pytest.raises(BadInput, match=cause):
        records(raw)


def test_a_workbook_gives_what_its_user_saw():
    rows = [["March"], [], ["order", "quantity", "start"], [4711, 0.1 + 0.2, datetime(2026, 3, 2, 6)]]
    found = records(workbook({"A4": "00000000"}, Tabelle1=rows, Notes=[["call Ann"]]))
    assert found == [{"number": "00004711", "target_quantity": 0.3, "start": "2026-03-02T06:00:00+08:00"}]


def test_what_excel_has_spoilt_is_a_fault():
    rows = [["serial", "order"], [1.2345678901234567e19], [datetime(2026, 1, 2)], ["A", "=B2"], ["B", "#N/A"]]
    found = faults(workbook(cells=rows))
    assert all(word in fault for word, fault in zip(["15 digits", "date", "formula", "#N/A"], found, strict=True))
    assert found[0].startswith("sheet cells, row 2, serial")


@pytest.mark.parametrize(
    ("cells", "trays"),
    [
        ("SerialNo,SerialNoStatus,BindCode,WipOrderNo", "TrayBarcode,PositionNo,SerialNo"),
        ("电芯号,电芯状态,绑定代码,工单编号", "托盘编号,通道号,电芯号"),
    ],
)
def test_the_words_of_machine_integration_are_headings(cells, trays):
    assert records(cells + "\nA,5,B,7") == [{"serial": "A", "status": "Hold", "bind_code": "B", "order": "7"}]
    assert records(trays + "\nT,3,A") == [{"barcode": "T", "cells": [{"position": 3, "serial": "A"}]}]


def test_a_merged_cell_counts_in_each_of_its_rows():
    rows = [["Held cells"], ["serial", "status", "Shelf"], [None, None, "row", "bay"], ["A", "Hold"], ["B"], ["C"]]
    found = records(workbook(merged=["A1:D1", "A2:A3", "B2:B3", "C2:D2", "B4:B5"], cells=rows))
    assert found == [{"serial": "A", "status": "Hold"}, {"serial": "B", "status": "Hold"}, {"serial": "C"}]
    (tray,) = records(workbook(merged=["A2:A4"], trays=[["tray", "serial"], ["T", "A"], [None, "B"]]))
    assert tray["cells"] == [{"serial": "A"}, {"serial": "B"}]
