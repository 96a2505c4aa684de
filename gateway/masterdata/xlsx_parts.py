"""The XML files inside an xlsx file, read in bounded memory. A few kilobytes can unpack to millions of elements."""

import posixpath
from collections.abc import Iterator
from typing import cast
from urllib.parse import unquote
from xml.etree.ElementTree import Element, XMLPullParser
from zipfile import ZipFile

from gateway.base.errors import BadInput

_CHUNK = 2**16
_LARGEST_ELEMENT = 2**22  # bytes of XML
_DEEPEST = 50


class Parts:
    """The files of one archive, by their paths in lower case."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        self._names = {name.replace("\\", "/").lstrip("/").lower(): name for name in archive.namelist()}

    def __contains__(self, path: str) -> bool:
        return path in self._names

    def related(self, path: str) -> dict[str, tuple[str, str]]:
        """The kind and the path of each part that this one refers to and that is there, by its id."""
        folder, name = posixpath.split(path)
        listing, found = posixpath.join(folder, "_rels", name + ".rels"), {}
        for each in self.elements(listing, "Relationships/Relationship") if listing in self else ():
            target = posixpath.join("/", folder, unquote(each.get("Target", "")).replace("\\", "/"))
            if (target := posixpath.normpath(target).lstrip("/").lower()) in self:
                found[each.attrib["Id"]] = (each.attrib["Type"].rpartition("/")[2], target)
        return found

    def pieces(self, path: str) -> Iterator[bytes]:
        """A part's bytes, for a search. The pieces overlap."""
        piece = b""
        for chunk in self._chunks(path):
            piece = piece[-100:] + chunk
            yield piece

    def elements(self, path: str, *names: str, most: int = 2**17) -> Iterator[Element]:
        """The elements that `names` give as `parent/child`. Nothing of the document is kept behind them."""
        parser: XMLPullParser[Element] = XMLPullParser(("start", "end"))
        parents: list[Element] = []
        wanted, count, pending = None, 0, 0
        for chunk in self._chunks(path):
            if (pending := pending + len(chunk)) > _LARGEST_ELEMENT:
                raise BadInput(f"the workbook has a row or a text of over {_LARGEST_ELEMENT >> 20} MiB")
            parser.feed(chunk)
            for event, element in cast(Iterator[tuple[str, Element]], parser.read_events()):
                if wanted is not None and element is not wanted:
                    continue
                if event == "start":
                    if parents and f"{local_name(parents[-1])}/{local_name(element)}" in names:
                        wanted = element
                    elif len(parents) > _DEEPEST:
                        raise ValueError("nested too deeply")
                    parents.append(element)
                    continue
                if wanted is not None:
                    if (count := count + 1) > most:
                        raise BadInput(f"{path} in the workbook has over {most:,} entries; import it in parts")
                    yield element
                wanted, pending = None, 0
                parents.pop()
                if parents:
                    del parents[-1][:]
        parser.close()

    def _chunks(self, path: str) -> Iterator[bytes]:
        with self._archive.open(self._names[path]) as source:
            while chunk := source.read(_CHUNK):
                yield chunk


def local_name(element: Element) -> str:
    """Strict Open XML has the same names in other namespaces."""
    return element.tag.rpartition("}")[2]
