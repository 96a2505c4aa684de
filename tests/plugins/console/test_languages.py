"""All that the console says has its Chinese."""

import re
from pathlib import Path

from gateway.masterdata.catalogue import KINDS
from plugins import console
from tests.docs.event_reference import fields_of

STATIC = Path(console.__file__).parent / "static"


def translations(name):
    pairs = re.findall(r"""^  ("[^"]+"|'[^']+'):\s+"([^"]+)",$""", (STATIC / name).read_text(), re.MULTILINE)
    return {english[1:-1]: chinese for english, chinese in pairs}


def places(text):
    return re.findall(r"{#?(\d)}", text)


def test_every_text_has_its_chinese_with_the_same_places():
    scripts = (file for file in STATIC.rglob("*.js") if "vendor" not in file.parts)
    used = {text for file in scripts for text in re.findall(r'\bt\(\s*"([^"]+)"', file.read_text())}
    chinese = translations("language/zh.js")
    assert used == set(chinese)
    assert [text for text in used if set(places(text)) != set(places(chinese[text]))] == []


def test_every_event_has_its_title_and_its_fields_in_chinese(rig):
    assert set(rig.api("GET", "/console/event_titles").json.values()) == set(translations("zh-events.js"))
    unsaid = re.search(r"const UNSAID =\s+/(.*)/;", (STATIC / "parts/event-fields.js").read_text())[1]
    names = {name for shape in rig.gateway.event_types.values() for name in fields_of(shape)}
    shown = {name.removesuffix("_s") for name in names if not re.search(unsaid, name)}
    assert shown - set(translations("language/zh-fields.js")) == set()


def test_every_kind_of_master_data_has_its_chinese():
    assert set(KINDS) <= set(translations("language/zh-values.js"))


def test_a_message_numbers_its_places_in_order_and_its_chinese_uses_no_other():
    messages = translations("language/zh-messages.js")
    assert len(messages) > 50
    for english, chinese in messages.items():
        assert places(english) == [str(n) for n in range(len(places(english)))], english
        assert set(places(chinese)) <= set(places(english)), english
