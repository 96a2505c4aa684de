from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from gateway.base.errors import BadInput
from gateway.intake.times import TimeFormatter, read_time

ZONE = ZoneInfo("Asia/Shanghai")
MOMENT = datetime(2025, 3, 14, 20, 5, 9, tzinfo=ZONE)

BY_SERIALIZERS = [
    *("2025-03-14T20:05:09.0000000+08:00", "2025-03-14T12:05:09.0000000Z", "2025-03-14T20:05:09"),
    *("2025-03-14 12:05:09Z", "Fri, 14 Mar 2025 12:05:09 GMT", "2025-03-14T20:05:09+0800", "20250314T120509Z"),
    *("/Date(1741953909000)/", "/Date(1741953909000+0800)/", "\\/Date(1741953909000-0500)\\/"),
    *("1741953909", "1741953909000", "638775795090000000", "20250314200509", "20250314200509000"),
]
BY_LOCALE = {
    "invariant": ["03/14/2025 20:05:09", "Friday, 14 March 2025 20:05:09", "03/14/2025 20:05:09 +08:00"],
    "en-US": ["3/14/2025 8:05:09 PM", "3/14/2025 8:05:09\u202fPM", "Friday, March 14, 2025 8:05:09 PM"],
    "en-GB": ["14/03/2025 20:05:09", "14 March 2025 20:05:09", "14-Mar-2025 8:05:09 pm"],
    "zh-CN": ["2025/3/14 20:05:09", "2025/3/14 星期五 下午 8:05:09", "2025年3月14日, 星期五 20:05:09"],
    "zh-TW": ["2025/3/14 下午 08:05:09", "2025年3月14日 下午 08:05:09", "114/3/14 下午 08:05:09"],
    "ja-JP": ["2025/03/14 20:05:09", "2025年3月14日金曜日 20:05:09", "2025年3月14日 20時05分09秒"],
    "ko-KR": ["2025-03-14 오후 8:05:09", "2025. 3. 14. 오후 8:05:09", "2025년 3월 14일 금요일 오후 8:05:09"],
    "de-DE": ["14.03.2025 20:05:09", "Freitag, 14. März 2025 20:05:09"],
    "others": ["14.3.2025 20.05.09", "14-03-2025 20:05:09", "14/03/2025 08:05:09 p. m.", "2025. 03. 14. 20:05:09"],
    "by hand": [" 2025-3-14T20:05:09 ", "2025-03-14 20：05：09", "2025-03-14 20:05:09:000", "2025-03-14-20-05-09"],
}


@pytest.mark.parametrize("text", [*BY_SERIALIZERS, *(text for forms in BY_LOCALE.values() for text in forms)])
def test_each_form_that_dotnet_writes_is_read(text):
    assert read_time(text, ZONE) == MOMENT


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("2025-03-14 08.30", "2025-03-14T08:30:00+08:00"),
        ("2025-03-14+01:00", "2025-03-14T00:00:00+01:00"),
        ("2025-03-14", "2025-03-14T00:00:00+08:00"),
        ("Fri, 14 Mar 2025 08:00:00 PM", "2025-03-14T20:00:00+08:00"),
        ("3/14/2025 12:01 AM", "2025-03-14T00:01:00+08:00"),
        ("2025/3/14 下午 12:01", "2025-03-14T12:01:00+08:00"),
        ("2025-03-14T20:05:09.1234567", "2025-03-14T20:05:09.123456+08:00"),
    ],
)
def test_forms_that_are_easily_misread(text, meant):
    assert read_time(text, ZONE).isoformat() == meant


def test_day_and_month_are_told_apart_by_the_time_of_receipt_or_not_at_all():
    april = datetime(2025, 4, 3, tzinfo=ZONE)
    assert read_time("3/4/2025", ZONE, near=april.timestamp()) == april
    for near in (None, datetime(2025, 8, 1).timestamp()):
        with pytest.raises(BadInput, match="day/month or month/day"):
            read_time("3/4/2025", ZONE, near=near)


def test_a_device_that_writes_like_an_american_windows_has_the_month_first():
    text, august = "3/4/2025 6:04:57 PM", datetime(2025, 8, 1).timestamp()
    assert read_time(text, ZONE, near=august).month == 3
    assert read_time(text, ZONE, near=datetime(2025, 4, 3).timestamp()).month == 4
    for other, near in ((text, None), ("3/04/2025 6:04:57 PM", august), ("3/4/2025 6:04:57 pm", august)):
        with pytest.raises(BadInput, match="day/month or month/day"):
            read_time(other, ZONE, near=near)


@pytest.mark.parametrize(
    "text", ["", "now", "2025-02-30", "14/03/25", "2025-03-14 25:00", "2025-03-14T08:00+08:99", "14 Smarch 2025"]
)
def test_what_is_no_time_is_refused_by_name(text):
    with pytest.raises(BadInput, match=r"^ChangeTime: .* is not a date and time"):
        read_time(text, ZONE, "ChangeTime")


def test_our_own_times_follow_a_change_of_the_clocks():
    time_formatter, change = TimeFormatter(ZoneInfo("Europe/Berlin")), 1743296400
    assert time_formatter.milliseconds(change * 1000 - 1) == "2025-03-30T01:59:59.999+01:00"
    assert time_formatter.seconds(change) == "2025-03-30T03:00:00+02:00"
