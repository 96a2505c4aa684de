"""Settings of sources, among them the examples of the guide."""

import json
import re
import tomllib
from pathlib import Path

GUIDE = (Path(__file__).parents[2] / "docs" / "sources.md").read_text(encoding="utf-8")
RESULT = '{"type": "result", "serial": sn, "passed": judge, "values": {"W": w}}'


def source(name, kind, map=RESULT, **settings):
    """A setting that is None is left out."""
    fields = {"name": name, "kind": kind, "map": map, **settings}
    return "\n[[source]]\n" + "".join(f"{key} = {_toml(each)}\n" for key, each in fields.items() if each is not None)


def example(kind, **changes):
    """The guide's source of this kind."""
    tables = (tomllib.loads(block)["source"][0] for block in blocks("toml"))
    return source(**next(each for each in tables if each["kind"] == kind) | changes)


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", GUIDE, re.DOTALL)


def results(gateway):
    """Of a gateway in this process."""
    return [(each["serial"], each["passed"]) for each in gateway.data("cell.result")]


def values(gateway, serial):
    found = [each for each in gateway.data("cell.result", "cell.measured") if each["serial"] == serial]
    return {each["code"]: each["value"] for each in found[-1]["parameters"]}


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(key)} = {_toml(each)}" for key, each in value.items()) + "}"
    return json.dumps(str(value) if isinstance(value, Path) else value, ensure_ascii=False)
