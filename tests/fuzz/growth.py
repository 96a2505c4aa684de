"""Input within the limits that is made to be slow. Each case takes the targets and a size."""

import time
from contextlib import closing

from tests.fuzz import samples
from tests.fuzz.targets import Targets, frames_of
from tests.support import erp

MOST_GROWTH = 30  # for ten times the size; a quadratic case has about 100


def counted_in_characters(text):
    return b"%08d%s" % (len(text), text.encode())


def lone_rows(count):
    return b"".join(b"%d,a\n" % number for number in range(count))


def far_cells(count):
    rows = b"".join(b'<row r="%d"><c r="XFD%d"/></row>' % (row, row) for row in range(5, count))
    return samples.workbook_parts()[samples.SHEET].replace(b"</sheetData>", rows + b"</sheetData>")


def attributes(count):
    return b" ".join(b'a%d=""' % number for number in range(count))


# With each, a size at which quadratic time comes to minutes, and linear time to a fraction of a second.
CASES = {
    "JSON of escaped quotes": (300_000, lambda t, n: t.json(b'{"a":' + b'\\",' * (n // 3))),
    "JSON of backslashes": (1_000_000, lambda t, n: t.json(b"\\" * n)),
    "JSON of open comments": (1_000_000, lambda t, n: t.json(b'{"a":' + b"/* " * (n // 3))),
    "an indented frame, trickled": (1_000_000, lambda t, n: frames_of(b"{\n" + b" \n" * (n // 2), 16)),
    "a UTF-16 line, trickled": (500_000, lambda t, n: frames_of(("{" + "}" * n).encode("utf-16"), 16)),
    "counted characters, trickled": (300_000, lambda t, n: frames_of(counted_in_characters('{"' + "張" * n), 16)),
    "an XML number": (1_000_000, lambda t, n: t.erp(b"\0" + erp.order(TargetQuantity="1" * n + "x").encode())),
    "an XML name": (48_000, lambda t, n: t.erp(b"\0<" + b"a" * n)),
    "XML attributes": (150_000, lambda t, n: t.erp(b"\0<a><b " + attributes(n) + b"><c/></b></a>")),
    "brackets in a heading": (130_000, lambda t, n: t.csv(b"\0number,last_name," + b"a(" * (n // 2) + b"\n1,a")),
    "blank lines in a list": (130_000, lambda t, n: t.csv(b'\0number,other_cards\n1,"a' + b"\n" * n + b'b"')),
    "a wide header": (20_000, lambda t, n: t.csv(b"\0number,last_name" + b"," * n + b"\n" + lone_rows(n // 50))),
    "cells at a sheet's edge": (500, lambda t, n: t.xlsx(far_cells(n))),
}


def run(folder):
    """Print what ten times the size costs, and return whether that is within bounds."""

    def cost(case, size):
        began = time.process_time()
        case(targets, size)
        return time.process_time() - began

    worst = 0
    with closing(Targets(folder)) as targets:
        for name, (size, case) in CASES.items():
            small, large = (min(cost(case, each) for _ in range(3)) for each in (size // 10, size))
            print(f"{name:32}{large:8.3f} s{large / small:6.1f} times that of a tenth", flush=True)
            worst = max(worst, large / small)
    return worst < MOST_GROWTH
