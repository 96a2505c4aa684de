import pytest

from gateway.sources.reports import read_number


@pytest.mark.parametrize(
    ("text", "decimal", "number"),
    [
        ("1,5", "", 1.5),
        ("1,234", "", 1.234),
        ("1,234", ".", 1234),
        ("1.234", ",", 1234),
        ("1.234,5", "", 1234.5),
        ("1,234,567", "", 1234567),
        ("1 234,5", "", 1234.5),
        (" +0012.50 ", "", 12.5),
        ("−1,2E-3", "", -0.0012),
        ("３．７", "", 3.7),
        ("1.5", ",", None),
        ("1.2.3", "", None),
        ("1e999", "", None),
        ("NaN", "", None),
        ("12345678901234567", "", None),
    ],
)
def test_numbers_in_text(text, decimal, number):
    assert read_number(text, decimal) == number
