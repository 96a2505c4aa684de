"""docs/plugins.md against `gateway.plugin`."""

import ast
import inspect
import re
from pathlib import Path

import pytest

from gateway import plugin
from gateway.store.events import CloudEvents
from gateway.web.router import Router

PAGE = (Path(__file__).parents[2] / "docs/plugins.md").read_text()
ROWS = [line.split(" | ", 1) for line in PAGE.partition("## What is public")[2].splitlines() if line.startswith("| `")]
SIGNATURE = re.compile(r"`(?:async |await )?([\w.]+)\(([^`]*)\)`")
OWNERS = {"Gateway.api": Router, "Gateway.devices": Router, "Gateway.events": CloudEvents}
# A keyword that the released manual gave, and the name that the released code has for it.
OTHER_SPELLINGS = {"Transaction.emit": {"type": "kind"}, "once": {"mark": "message"}}


def resolve(name):
    owner, _, member = name.rpartition(".")
    return getattr(OWNERS.get(owner) or resolve(owner), member) if owner else getattr(plugin, name)


def signatures():
    return [pytest.param(*found, id=found[0]) for first, _ in ROWS for found in SIGNATURE.findall(first)]


def test_every_public_name_is_listed():
    assert set(plugin.__all__) - {name for first, _ in ROWS for name in re.findall(r"`(?:a\w+ )?(\w+)", first)} == set()


def test_many_signatures_are_given():
    assert len(signatures()) > 60


@pytest.mark.parametrize(("name", "arguments"), signatures())
def test_a_signature_is_that_of_the_code(name, arguments):
    thing = resolve(name)
    if inspect.isclass(thing) and thing.__init__ is Exception.__init__:
        assert arguments == "message"
        return
    shown = ast.parse(f"def f({arguments}): ...").body[0].args
    parameters = [each for each in inspect.signature(thing).parameters.values() if each.name not in ("self", "cls")]
    by_name = {each.name: each for each in parameters}
    spelt = [OTHER_SPELLINGS.get(name, {}).get(each.arg, each.arg) for each in shown.args]
    assert spelt == [each.name for each in parameters[: len(spelt)]]
    defaults = [*zip(spelt[len(spelt) - len(shown.defaults) :], shown.defaults, strict=True)]
    for keyword, default in [*defaults, *zip([each.arg for each in shown.kwonlyargs], shown.kw_defaults, strict=True)]:
        if keyword not in by_name:
            assert any(each.kind is each.VAR_KEYWORD for each in parameters), keyword
        elif ast.unparse(default) not in ("...", "{}"):
            assert by_name[keyword].default == ast.literal_eval(default), keyword
    required = [
        each.name for each in parameters if each.default is each.empty and each.kind is each.POSITIONAL_OR_KEYWORD
    ]
    assert set(required) <= set(spelt)
