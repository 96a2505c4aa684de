"""The standard's data dictionary: the parts that messages of both directions are made of."""

from typing import Annotated, Any, ClassVar, get_args

from msgspec import Meta, Struct, field

from gateway.plant.equipment.recipes import Body
from gateway.plugin import BadInput, Identifier, Message, normalize_key, quoted

MOST_ITEMS = 4096  # in one list; the standard asks machines to stay within 1,024

Number = Annotated[int, Meta(ge=0, lt=2**32)]
Quantity = Annotated[float, Meta(ge=0, le=1e12)]
Items = dict[str, Any] | list[Any]

CONTROL_STATES = ("OFFLINE", "EQUIPMENT_OFFLINE", "HOST_OFFLINE", "ATTEMPT_ONLINE", "LOCAL", "REMOTE")
PROCESS_STATES = ("RUN", "DOWN", "IDLE", "PM")
LOGIN_STATES = ("LOGIN", "LOGOUT")
RECIPE_STATES = ("CREATED", "DELETED", "RENAMED", "PARAMETER_MODIFIED", "SELECTED")
PRODUCT_STATES = (
    *("SUBLOT_LOADED", "SUBLOT_STARTED", "PRODUCT_LOADED", "PRODUCT_STARTED"),
    *("PRODUCT_COMPLETED", "SUBLOT_COMPLETED", "SUBLOT_UNLOADED"),
)


def word(name: str, value: str, choices: Any, prefix: str = "") -> Any:
    """The strict spelling of one of `choices`, a tuple or a Literal. Chapter 6 writes some behind a `prefix`."""
    words = get_args(choices) or choices
    for each in words:
        if normalize_key(value) in (normalize_key(each), normalize_key(prefix + each)):
            return each
    raise BadInput(f"{name}: expected one of {', '.join(words)}, got {quoted(value)}")


class Part(Message, rename="camel", kw_only=True, omit_defaults=True):
    """An object on the wire. What a maker has added to it is kept in `extra`."""


class Envelope(Part, kw_only=True):
    """The base of every message."""

    message_id: Identifier = ""


class Serial(Struct):
    """A serial number with its type and, in a sublot, its position."""

    value: Identifier
    type: Identifier = ""
    position: Number = 0  # from 1

    @classmethod
    def of(cls, name: str, given: "str | Serial") -> "Serial":
        """Some machines send the value alone."""
        if not given:
            raise BadInput(f"{name}: empty")
        return cls(given) if isinstance(given, str) else given

    @property
    def batch(self) -> bool:
        """Whether it names a sublot of products or a lot of material."""
        return normalize_key(self.type).removeprefix("material") in ("sublotsn", "sublot", "psn", "lot", "batch")


AnySerial = Identifier | Serial


class RecipeName(Struct, omit_defaults=True):
    """A recipe's name and version."""

    name: Identifier = ""
    version: Identifier = ""


class RecipeBody(Struct, rename="camel", omit_defaults=True):
    """A recipe's content, in up to three forms."""

    aliases: ClassVar = {"unformattedBody": "nonFormattedBody"}

    formatted_body: Any = None
    non_formatted_body: Any = None
    file_body: Any = None

    @classmethod
    def of(cls, body: Body) -> "RecipeBody":
        return cls(**body.parts())

    def body(self) -> Body:
        return Body(self.formatted_body, self.non_formatted_body, self.file_body)


class ProcessState(Struct, rename="camel", frozen=True):
    """The state and sub-state of a machine or workspace."""

    state: Identifier = ""
    sub_state: Identifier = ""

    def __str__(self) -> str:
        return f"{self.state}/{self.sub_state}" if self.sub_state else self.state


class ProcessResult(Part, kw_only=True):
    """A product's result code and defects."""

    passed_on: ClassVar = {"defect_list"}

    code: Identifier = ""
    defect_list: list[Any] = field(default_factory=list)


def named(recipe: RecipeName | None) -> RecipeName:
    if recipe is None or not recipe.name:
        raise BadInput("recipe.name: missing")
    return recipe
