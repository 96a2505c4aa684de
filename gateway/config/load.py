"""Reads the settings file. Every error names the table, the key and the remedy."""

import difflib
import os
import re
import tomllib
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec
from msgspec import inspect as types

from gateway.base.errors import BadInput, SetupError, quoted
from gateway.config.settings import DestinationSettings, Listen, S, Secret, Section, Settings, SourceSettings
from gateway.intake.text import decode_text

_TOML_WORDS = {"str": "text in quotes", "int": "a whole number", "float": "a number", "bool": "true or false"}
_TOML_WORDS |= {"array": "a list in [ ]", "object": "a table"}
_DEEPEST = 16


@dataclass(frozen=True)
class Schema:
    """What plugins add to the file: tables, kinds of destination and source, and listeners with their defaults."""

    sections: Mapping[str, type[Section]] = field(default_factory=dict)
    destinations: Mapping[str, type[DestinationSettings]] = field(default_factory=dict)
    listeners: Mapping[str, str] = field(default_factory=dict)
    sources: Mapping[str, type[SourceSettings]] = field(default_factory=dict)


def load_settings(path: Path | None, schema: Schema, overrides: Mapping[str, Any] | None = None) -> Settings:
    """Read a file, or take the defaults. `overrides` has dotted keys, such as `listen.api`."""
    try:
        document = read_document(path) if path else {}
        if path and not document and path.is_file() and b"#" not in path.read_bytes():  # as a full disk leaves it
            raise SetupError("is empty; put the settings back, or leave out --config to run on the defaults")
        for dotted, value in (overrides or {}).items():
            table, _, key = dotted.rpartition(".")
            target = document.setdefault(table, {}) if table else document
            if isinstance(target, dict):
                target[key] = value
        return parse_settings(document, schema, path.absolute().parent if path else Path.cwd())
    except SetupError as error:
        raise SetupError(f"{path}: {error}" if path else str(error)) from None


def parse_settings(document: Mapping[str, Any], schema: Schema, folder: Path) -> Settings:
    """Check a parsed file. Paths in it are relative to `folder`."""
    core = {"data_dir": "var", **document}
    known = [*(name for name in Settings.__struct_fields__ if name != "sections"), *schema.sections]
    _reject_unknown(core, known, "")
    sections = {
        shape: parse_section(core.pop(name, {}), shape, folder, name) for name, shape in schema.sections.items()
    }
    destinations = _by_kind(core.pop("destination", []), "destination", schema.destinations, "http", folder)
    sources = _by_kind(core.pop("source", []), "source", schema.sources, "", folder)
    if isinstance(listen := core.get("listen", {}), dict):
        core["listen"] = _listen_table(listen, schema.listeners)
    settings = parse_section(core, Settings, folder, "")
    _reject_duplicates("destination", (each.name for each in destinations))
    _reject_duplicates("source", (each.name for each in sources))
    _reject_duplicates("client", (each.id for each in settings.client))
    _reject_duplicates("equipment", (each.code for each in settings.equipment))
    return msgspec.structs.replace(settings, destination=destinations, source=sources, sections=sections)


def parse_section(table: object, shape: type[S], folder: Path, where: str) -> S:
    """Check one table. Inner tables are checked first, so that an error can say which one it means."""
    if not isinstance(table, dict):
        raise SetupError(f"{where} must be a table; write [{where}] on a line above its settings")
    node = types.type_info(shape)
    assert isinstance(node, types.StructType)
    fields = {each.encode_name: _plain(each.type) for each in node.fields}
    values = dict(table)
    for key, kind in fields.items():
        if isinstance(kind, types.CustomType) and kind.cls is Secret:
            _fetch_secret(values, key, folder, where)
    _reject_unknown(values, fields, where)
    for key, value in values.items():
        values[key] = _inner(value, fields[key], folder, f"{where}.{key}" if where else key)

    def custom(kind: type, value: object) -> object:
        if not isinstance(value, str) or "\0" in value:
            raise TypeError("Expected `str`")
        return folder / os.path.expanduser(value) if kind is Path else kind(value)

    try:
        return msgspec.convert(values, shape, dec_hook=custom)
    except msgspec.ValidationError as error:
        raise _setup_error(where, _in_toml_words(str(error), fields)) from None


def read_document(path: Path) -> dict[str, Any]:
    text = ""
    try:
        text = re.sub(r"\r\n?", "\n", decode_text(path.read_bytes(), "gb18030")[0])
        document = tomllib.loads(text)
    except OSError as error:
        raise SetupError(f"cannot be read: {error.strerror}; check the path after --config") from None
    except BadInput:
        raise SetupError("is not text in a known encoding; save it as UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise SetupError(f"is not valid TOML: {error}{_hint(str(error), text)}") from None
    _reject_outsized(document, ())
    return document


def _hint(message: str, text: str) -> str:
    if re.search(r"\\|hex", message):
        return "; put a Windows path in 'single quotes'"
    place = re.search(r"line (\d+), column (\d+)", message)
    found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1] if place else ""
    if found.isascii() or found.isalnum():
        return ""
    return f"; there is a {unicodedata.name(found, ascii(found)).lower()} there, so type it again in plain ASCII"


def _reject_outsized(value: object, path: tuple[str, ...]) -> None:
    """Python's TOML reader has no bounds of its own, and what is beyond these cannot even be shown in an error."""
    if len(path) > _DEEPEST:
        raise SetupError(f"{quoted(path[0])} is nested over {_DEEPEST} deep; no setting is")
    if isinstance(value, int) and value.bit_length() > 63:
        raise SetupError(f"{quoted('.'.join(filter(None, path)))} is too large a number; write a smaller one")
    if isinstance(value, dict | list):
        for key, each in value.items() if isinstance(value, dict) else (("", each) for each in value):
            _reject_outsized(each, (*path, key))


def _plain(node: types.Type) -> types.Type:
    """The type without its annotations and its `| None`."""
    if isinstance(node, types.Metadata):
        return _plain(node.type)
    if isinstance(node, types.UnionType) and node.includes_none and len(node.types) == 2:
        return _plain(next(each for each in node.types if each != types.NoneType()))
    return node


def _inner(value: object, kind: types.Type, folder: Path, where: str) -> object:
    if isinstance(kind, types.StructType) and issubclass(kind.cls, Section):
        return parse_section(value, kind.cls, folder, where)
    if isinstance(kind, types.VarTupleType | types.ListType) and isinstance(kind.item_type, types.StructType):
        tables = enumerate(_list_of_tables(value, where))
        return [_inner(table, kind.item_type, folder, _label(where, table, n)) for n, table in tables]
    if isinstance(kind, types.DictType) and isinstance(value, dict):
        return {key: _inner(each, kind.value_type, folder, f"{where}.{key}") for key, each in value.items()}
    return value


def _list_of_tables(value: object, where: str) -> list[dict[str, Any]]:
    if not isinstance(value, list) or not all(isinstance(each, dict) for each in value):
        raise SetupError(f"{where} can occur many times; write [[{where}]], with double brackets")
    return value


def _label(where: str, table: dict[str, Any], index: int) -> str:
    name = table.get("name") if where in ("destination", "source") else table.get("id") or table.get("code")
    return f"{where} {quoted(name)}" if name else f"{where} number {index + 1}"


def _listen_table(table: dict[str, Any], defaults: Mapping[str, str]) -> dict[str, Any]:
    """The `[listen]` table, with the plugins' listeners gathered under `plugins`."""
    _reject_unknown(table, [*defaults, *(name for name in Listen.__struct_fields__ if name != "plugins")], "listen")
    endpoints = {name: table.get(name, default) for name, default in defaults.items()}
    for name, endpoint in endpoints.items():
        if not isinstance(endpoint, str):
            raise _setup_error("listen", f"{name}: expected text in quotes, got {quoted(endpoint)}")
    return {key: value for key, value in table.items() if key not in defaults} | {"plugins": endpoints}


def _by_kind(tables: object, what: str, kinds: Mapping[str, type[S]], default: str, folder: Path) -> tuple[S, ...]:
    parsed = []
    for index, table in enumerate(_list_of_tables(tables, what)):
        where, kind = _label(what, table, index), str(table.get("kind", default))
        if kind not in kinds:
            fault = f"{quoted(kind)} is unknown" if kind else "is missing"
            raise _setup_error(where, f"kind {fault}; choose from {', '.join(sorted(kinds))}")
        parsed.append(parse_section(table, kinds[kind], folder, where))
    return tuple(parsed)


def _fetch_secret(values: dict[str, Any], key: str, folder: Path, where: str) -> None:
    forms = [form for form in (key, f"{key}_env", f"{key}_file") if form in values]
    if len(forms) > 1:
        raise _setup_error(where, f"{' and '.join(forms)} are both set; keep one")
    if f"{key}_env" in values:
        variable = str(values.pop(f"{key}_env"))
        if variable not in os.environ:
            raise _setup_error(where, f"{key}_env: the environment has no variable {variable}; set it")
        values[key] = os.environ[variable]
    elif f"{key}_file" in values:
        path = folder / str(values.pop(f"{key}_file"))
        try:
            values[key] = decode_text(path.read_bytes(), "utf-8")[0].strip()
        except (OSError, ValueError, BadInput) as error:
            raise _setup_error(where, f"{key}_file: cannot read {path}: {error}") from None


def _reject_unknown(table: Mapping[str, Any], known: Iterable[str], where: str) -> None:
    names = list(known)
    for key in table:
        if key in names:
            continue
        if where and key in Settings.__struct_fields__:
            remedy = "move it to the top of the file, above the first [table]"
        elif close := difflib.get_close_matches(key.lower(), names, 1):
            remedy = f'did you mean "{close[0]}"?'
        else:
            remedy = "the settings here are " + ", ".join(names)
        raise _setup_error(where, f"there is no setting {quoted(key)}; {remedy}")


def _reject_duplicates(what: str, names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise SetupError(f"{what} {quoted(name)} occurs {count} times; give each its own name")


def _in_toml_words(message: str, fields: Mapping[str, types.Type]) -> str:
    if missing := re.fullmatch(r"Object missing required field `(.*)`", message):
        return f"{missing[1]} is missing; add it"
    cause, _, place = message.partition(" - at `$.")
    key = place.rstrip("`")
    kind = fields.get(key.partition("[")[0])
    kind = getattr(kind, "item_type", kind)
    if cause.startswith("Invalid enum value") and isinstance(kind, types.LiteralType):
        choices = ", ".join(f'"{value}"' for value in kind.values)
        cause = f"{cause.removeprefix('Invalid enum value ')} is not allowed; choose from {choices}"
    cause = re.sub(r"`(\w+)(?: \| null)?`", lambda word: _TOML_WORDS.get(word[1], word[1]), cause)
    return f"{key}: {cause[0].lower()}{cause[1:]}" if key else cause


def _setup_error(where: str, cause: str) -> SetupError:
    return SetupError(f"{where}: {cause}" if where else cause)
