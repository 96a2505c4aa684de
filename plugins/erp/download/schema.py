"""Our XSDs, read as a catalogue of fields. They are the one place that says what a download may hold."""

from dataclasses import dataclass, field
from functools import cache
from math import inf
from pathlib import Path

from lxml import etree

SCHEMAS = Path(__file__).parents[1] / "schemas"
_XS, _OURS = "{http://www.w3.org/2001/XMLSchema}", "{urn:mom-gateway:erp}"


@dataclass(frozen=True)
class Simple:
    """A simple type of an XSD, with its restrictions."""

    base: str  # a type of XML Schema, without its prefix
    longest: float = inf
    least: float = -inf
    most: float = inf
    choices: tuple[str, ...] = ()


@dataclass(frozen=True)
class Field:
    """A child element of a complex type."""

    name: str
    type: "Simple | Shape | Many"


@dataclass(frozen=True)
class Shape:
    """A complex type of an XSD."""

    name: str
    fields: dict[str, Field] = field(default_factory=dict)  # by each of their names, in lower case
    identity: list[str] = field(default_factory=list)  # needed even without validation
    needed: dict[str, list[str]] = field(default_factory=dict)  # by action
    has_action: bool = False


@dataclass(frozen=True)
class Many:
    """A list of elements of one type."""

    name: str
    item: Shape


@cache
def shape_of(schema: str, name: str) -> Shape:
    """One complex type of one of the XSDs."""
    roots = [etree.parse(SCHEMAS / f"{each}.xsd").getroot() for each in ("common", schema)]
    nodes = {node.attrib["name"]: node for root in roots for node in root.iter(_XS + "simpleType", _XS + "complexType")}
    found = _build(nodes, name)
    assert isinstance(found, Shape)
    return found


def _build(nodes: dict[str, etree._Element], name: str) -> Simple | Shape | Many:
    if name.startswith("xs:"):
        return Simple(name[3:])
    node = nodes[name]
    if (restriction := node.find(_XS + "restriction")) is not None:
        return _restricted(restriction)
    if (repeated := node.find(f"{_XS}sequence/{_XS}element")) is not None:
        item = _build(nodes, repeated.attrib["type"])
        assert isinstance(item, Shape)
        return Many(name, item)
    shape = Shape(name, has_action=node.find(_XS + "attribute") is not None)
    for element in node.iter(_XS + "element"):
        each = Field(element.attrib["name"], _build(nodes, element.attrib["type"]))
        for spelling in (each.name, *element.get(_OURS + "also", "").split()):
            shape.fields[spelling.lower()] = each
        if element.get("minOccurs") != "0":
            shape.identity.append(each.name)
        for action in element.get(_OURS + "needed", "").split():
            shape.needed.setdefault(action, []).append(each.name)
    return shape


def _restricted(restriction: etree._Element) -> Simple:
    def facet(name: str, default: float) -> float:
        found = restriction.find(_XS + name)
        return default if found is None else int(found.attrib["value"])

    return Simple(
        restriction.attrib["base"][3:],
        facet("maxLength", inf),
        facet("minInclusive", -inf),
        facet("maxInclusive", inf),
        tuple(each.attrib["value"] for each in restriction.iter(_XS + "enumeration")),
    )
