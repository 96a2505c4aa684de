"""An import stores what the person sees, or refuses the cell with its place and the cause."""

import io
import re
import tracemalloc
import zipfile
from datetime import datetime
from decimal import Decimal

import pytest

from gateway.base.errors import BadInput
from gateway.masterdata.number_formats import NumberFormat
from gateway.masterdata.reading import Hints, read
from gateway.masterdata.workbooks import read_workbook
from tests.gateway.masterdata.test_reading import SETTINGS, faults, records, workbook


def rewritten(raw, *changes):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(raw)) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            text = old.read(name).decode()
            for pattern, replacement in changes:
                text = re.sub(pattern, replacement, text)
            new.writestr(name, text)
    return file.getvalue()


def parameter(value, form="General", unit="", heading="upper_spec"):
    return workbook({"C2": form}, parameters=[["set", "parameter", heading, "unit"], ["S", "P", value, unit]])


def limit(raw, **hints):
    return records(raw, **hints)[0]["parameters"][0]["upper_spec"]


@pytest.mark.parametrize(
    ("value", "form", "shown"),
    [
        ("7", '"C"0000', "C0007"),
        ("7", r"000\-0000", "000-0007"),
        ("12345678", "000-0000", "1234-5678"),
        ("7", r"\A\B#", "AB7"),
        ("7", '"LOT-"General', "LOT-7"),
        ("7", "0000_ ;[Red]-0000 ", "0007"),
        ("7", '[<10]"A"0;"B"0', "A7"),
        ("17", '[<10]"A"0;"B"0', "B17"),
        ("-7", "0;(0)", "(7)"),
        ("-7", "000", "-007"),
        ("1.5", "0.00", "1.50"),
        ("0.305", "0.0%", "30.5%"),
        ("1234567.891", "#,##0.00", "1,234,567.89"),
        ("5", '0" days"', "5 days"),
        ("5", "[$€-407] 0", "€ 5"),
        ("0", '0;-0;"none"', "none"),
        ("7", "0.###", "7"),
    ],
)
def test_a_number_is_shown_as_its_format_says(value, form, shown):
    assert NumberFormat(form).number(Decimal(value)).shown == shown


@pytest.mark.parametrize(("value", "form", "serial"), [(7, '"C"0000', "C0007"), ("7A", '"C"@', "C7A"), (7, "@", "7")])
def test_a_code_is_what_its_cell_shows(value, form, serial):
    assert records(workbook({"A2": form}, cells=[["serial"], [value]])) == [{"serial": serial}]


@pytest.mark.parametrize(
    ("value", "form"), [(7.6, "0"), (4711, "#,##0"), (4711, "0.00E+00"), (7, ";;;"), (0.5, "# ?/?")]
)
def test_a_code_whose_format_hides_it_is_refused(value, form):
    (fault,) = faults(workbook({"A2": form}, cells=[["serial"], [value]]))
    assert fault.startswith(f"sheet cells, row 2, serial: the cell holds {value} and shows it")


@pytest.mark.parametrize(
    ("value", "form", "unit", "stored"),
    [
        (0.3, "0%", "%", "30"),
        (0.075, "0.00%", "", "7.50"),
        ("30 %", "@", "%SOC", "30"),
        (3.65, '0.000" V"', "V", "3.650"),
        (52000.5, "#,##0.0", "", "52000.5"),
        ("52,000.5", "@", "", "52000.5"),
        ("－０．５", "@", "", "-0.5"),
        ("3.650", "@", "", "3.650"),
        ("5-", "@", "", "-5"),
        (0, '0.0;-0.0;"-"', "", "0"),
    ],
)
def test_a_limit_is_the_number_that_its_cell_shows(value, form, unit, stored):
    assert limit(parameter(value, form, unit)) == stored


@pytest.mark.parametrize(
    ("value", "form", "cause"),
    [
        ("O.4", "@", "expected a number"),
        ("3.7 V", "@", "expected a number"),
        (0.05, "0%", "unit"),
        (5000, "0,", "holds"),
        (12000, '0"."0000', "holds"),
        (5, '"-"0.0', "holds"),
        ("10⁹", "@", "expected a number"),
    ],
)
def test_a_limit_that_is_no_plain_number_is_refused(value, form, cause):
    (fault,) = faults(parameter(value, form, "V"))
    assert "row 2, upper_spec" in fault and cause in fault


@pytest.mark.parametrize("text", ["PRG-7", "192.168.100.200", "2.100.001", "100,200,300", "100 200", "I.O", "10²"])
def test_a_target_may_be_a_name_an_address_or_a_series(text):
    assert records(f'set,parameter,target\nS,A,"{text}"')[0]["parameters"][0]["target"] == text


def test_hidden_digits_and_rows_are_read_with_a_note():
    raw = rewritten(parameter(3.654, "0.00"), ('<row r="2"', '<row r="2" hidden="1"'))
    rounded, hidden = read(raw, Hints(), SETTINGS).report.notes
    assert limit(raw) == "3.654" and 'row 2: upper_spec shows "3.65"' in rounded and "hidden rows" in hidden


@pytest.mark.parametrize(
    "raw",
    [
        workbook(orders=[["order", "quantity"], ["A", "1.200"]]),
        parameter("1.200", heading="OTG"),
        parameter("1.200", unit="0,5"),
    ],
    ids=["a quantity", "German headings", "a decimal comma elsewhere"],
)
def test_text_that_may_have_thousands_needs_the_decimal_mark(raw):
    (fault,) = faults(raw)
    assert "--decimal" in fault and "1200" in str(records(raw, decimal=","))


def test_an_exported_figure_comes_back_from_a_german_excel(rig):
    rig.api("PUT", "parameter-sets/S", {"parameters": [{"code": "P", "upper_spec": "1.200"}]})
    assert limit(rig.api("GET", "export?kind=parameter-sets&format=xlsx").body, decimal=",") == "1.200"


@pytest.mark.parametrize("built_in", [14, 22, 27, 31, 57, 58])
def test_a_built_in_date_format_makes_a_date_and_no_code(built_in):
    raw = workbook(
        {"B2": "0.00", "C3": "0.00"}, orders=[["order", "start", "material"], ["A", 46083], ["B", None, 46083]]
    )
    contents = read(rewritten(raw, ('numFmtId="2"', f'numFmtId="{built_in}"')), Hints(), SETTINGS)
    ((entry,),) = (each.values() for each in contents.entries.values())
    assert entry.record["start"] == "2026-03-02T00:00:00+08:00"
    assert [(each.row, "made a date" in each.message) for each in contents.report.faults] == [(3, True)]


@pytest.mark.parametrize(
    "changes",
    [
        [(r't="n"><v>46083.25', 't="d"><v>2026-03-02T06:00:00.000Z')],
        [("<workbookPr ?/>", '<workbookPr date1904="1"/>'), ("46083.25", "44621.25")],
        [(r"<fill><patternFill ?/></fill>", "<fill/>")],
        [(r"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006/", r"purl.oclc.org/ooxml/\1/")],
        [(r' r="[A-Z]?\d+"', "")],
        [("</sheets>", '<sheet name="Module1" state="veryHidden" id=""/></sheets>')],
        [("</sheetData>", '<row r="1048576"/></sheetData><controls><from><row>3</row></from></controls>')],
        [("</Properties>", "")],
        [(r'<Relationship [^>]*/(officeDocument|styles|sharedStrings)"[^>]*>', "")],
        [('<row r="2"', '<row r="2.0"')],
        [(">A<", ">_x0041_<")],
    ],
    ids=[
        *("ISO dates", "from 1904", "an empty fill", "strict", "no places", "a macro module", "a button"),
        *("damaged properties", "parts in their usual places", "a row number with a point", "an escape"),
    ],
)
def test_the_workbooks_of_other_programs_are_read(changes):
    raw = workbook(orders=[["order", "start"], ["A", datetime(2026, 3, 2, 6)]])
    assert records(rewritten(raw, *changes)) == [{"number": "A", "start": "2026-03-02T06:00:00+08:00"}]


def test_a_formula_counts_only_once_it_has_been_computed():
    zero = rewritten(parameter("=1-1"), (r"<v ?/>|<v></v>", "<v>0</v>"))
    assert "has not been computed" in faults(zero)[0]
    assert limit(rewritten(zero, (' fullCalcOnLoad="1"', ""))) == "0"


def test_a_formulas_value_counts_in_a_workbook_that_was_saved_while_computing():
    raw = rewritten(parameter("=1+1"), (r"<v ?/>|<v></v>", "<v>2</v>"), ('fullCalcOnLoad="1"', 'calcCompleted="0"'))
    assert limit(raw) == "2"


@pytest.mark.parametrize(
    ("place", "piece", "count", "cause"),
    [
        ("</row></sheetData>", f'<c r="Z2" x="{"x" * 1000}"/>', 5000, "over 4 MiB"),
        ("</sheets>", '<sheet name="S" state="hidden"/>', 1000, "over 1,000 entries"),
        ("</sheetData>", "<a>", 100, "damaged"),
    ],
    ids=["a row", "sheets", "depth"],
)
def test_a_small_file_that_unpacks_to_too_much_is_refused(place, piece, count, cause):
    with pytest.raises(BadInput, match=cause):
        records(rewritten(parameter(1), (place, piece * count + place)))


def test_what_a_sheet_has_beside_its_cells_is_not_kept_in_memory():
    raw = rewritten(parameter(1), ("</sheetData>", "</sheetData>" + '<a b="c"/>' * 60_000))
    tracemalloc.start()
    try:
        assert limit(raw) == "1" and tracemalloc.get_traced_memory()[1] < 10 * 2**20
    finally:
        tracemalloc.stop()


def test_a_time_of_day_keeps_its_text():
    _, sheet = read_workbook(workbook({"A1": "h:mm"}, log=[[0.75]]))
    assert next(sheet.rows)[1][0].text == "18:00:00"


@pytest.mark.parametrize(("end", "stored"), [("02.03.2026 24:00:00", "2026-03-03T00:00:00+08:00"), ("00.00.0000", "")])
def test_saps_end_of_day_and_empty_date_are_read(end, stored):
    assert records(f"order;end\nA;{end}") == [{"number": "A", "end": stored}]


@pytest.mark.parametrize("rows", ['A;"wide;1\nB;foil 12";1', 'A;x;"1\nB;y;1\nC;z";1', 'A;"wide;1\nB;x;1\nC;12";1'])
def test_rows_between_two_stray_quotes_are_not_swallowed(rows):
    with pytest.raises(BadInput, match="row 2: a quotation mark is stray"):
        records("order;description;quantity\n" + rows)


def test_a_description_may_have_several_lines():
    assert records('order;description;quantity\nA;"wide; thin\nfoil";1')[0]["description"] == "wide; thin\nfoil"


def test_a_name_may_be_wrapped_unless_it_is_a_key_or_looks_like_rows():
    assert records('number,last_name\n1,"van\nDijk"', kind="staff")[0]["last_name"] == "van\nDijk"
    for rows in ('1,"Li\n2,Wu"', '"1\n2",Wu'):
        (fault,) = faults("number,last_name\n" + rows, kind="staff")
        assert "several lines" in fault
