"""Reads the records of a document as its pieces are parsed, and frees each one at once.

A whole tree would take ten times the document's size, and lxml holds the interpreter lock while it frees one.
A Python thread would not help either: it would compete with the reactor and the store's writer for that lock.
So parsing is done on the reactor in short turns, and only XSLT, which releases the lock, runs on a thread.
"""

import re
from collections.abc import AsyncIterator, Iterator

from lxml import etree
from lxml.etree import _Element as Element

from gateway.plugin import BadInput, Runtime, quoted
from plugins.erp.download.fields import Reader, Record, fault, holds_fields, local_name, lower_name
from plugins.erp.download.schema import Shape
from plugins.erp.download.source import XmlSource
from plugins.erp.xslt import MappingFailed, Stylesheet


class Stream:
    """The root may be a record, or hold records at any depth. `action` is that of the elements around them."""

    def __init__(self, runtime: Runtime, reader: Reader, shape: Shape, mapping: Stylesheet | None, most: int) -> None:
        self.action = ""
        self._runtime, self._reader, self._shape, self._mapping = runtime, reader, shape, mapping
        self._most_bytes = most  # of one record

    async def records(self, source: XmlSource, default_action: str) -> AsyncIterator[Record]:
        unread = 0
        async for outermost, done, size in self._growing(source):
            if (root := _payload(outermost, done)) is None:
                unread += size
                self._bound(outermost, unread)
                continue
            if not self._reader.idoc_line and len(root) and local_name(root[0]) == "IDOC":
                async for record in self._mapped(root, done):
                    yield record
                continue
            unread += size
            for element in self._complete(root, done):
                unread = 0
                yield self._reader.record(element, self._shape, self.action or default_action)
            self._bound(root, unread)

    def _bound(self, root: Element, unread: int) -> None:
        if unread > self._most_bytes:
            limit = f"over the limit of {self._most_bytes} bytes (erp.record_bytes)"
            raise self._reader.fault(root[-1] if len(root) else root, f"the record here is {limit}")

    async def _growing(self, source: XmlSource) -> AsyncIterator[tuple[Element, bool, int]]:
        """The root after each piece, whether it is complete, and the size of the piece."""
        for _ in source.load():
            await self._runtime.sleep(0)
        parser = etree.XMLPullParser(
            ("start",), tag="{*}" + source.root, encoding="utf-8", remove_comments=True, remove_pis=True
        )
        root = None
        while source.pieces:
            piece = source.pieces.pop(0)
            try:
                parser.feed(piece)
                if not source.pieces:
                    root = parser.close()
            except etree.XMLSyntaxError as error:
                cause = re.sub(r", line \d+, column \d+$", "", error.msg).strip()[:300]
                raise BadInput(f"line {error.lineno}: the XML is broken or cut off: {cause}") from None
            for _, started in parser.read_events():
                root = started if root is None else root
            if root is not None:
                yield root, not source.pieces, len(piece)
            await self._runtime.sleep(0)

    def _complete(self, element: Element, done: bool) -> Iterator[Element]:
        """The records under an element that the parser has finished. It may still be adding to the last child."""
        if holds_fields(element, self._shape):
            if done:
                yield element
            return
        children = list(element)
        if not done and not any(map(len, children)):
            return  # it may yet turn out to be a record
        self._adopt(element, self._reader.action(element, ()))
        for child in children:
            finished = done or child is not children[-1]
            if len(child):
                yield from self._complete(child, finished)
            elif finished and lower_name(str(child.tag)) == "action":
                self._adopt(element, self._reader.action(element, [child]))
            elif finished and self._reader.validation:
                self._refuse_stray(child)
            if finished:
                element.remove(child)

    def _adopt(self, element: Element, action: str) -> None:
        if action and self.action not in ("", action):
            raise self._reader.fault(element, f"has the action {action} in a document that has {self.action}")
        self.action = action or self.action

    def _refuse_stray(self, element: Element) -> None:
        if text := (element.text or "").strip():
            raise self._reader.fault(element, f"expected a {self._shape.name}, got the text {quoted(text)}")

    async def _mapped(self, root: Element, done: bool) -> AsyncIterator[Record]:
        """Each IDOC goes through the stylesheet by itself, under a copy of the root."""
        if self._mapping is None:
            raise self._reader.fault(root, "is an IDoc, and this route has no stylesheet; name one under [erp.xslt]")
        around = etree.Element(root.tag, nsmap=root.nsmap)
        around.text = " "
        start, _, end = etree.tostring(around, encoding="utf-8").rpartition(b" </")
        lines, documents = [], []
        for idoc in list(root) if done else root[:-1]:
            lines.append(idoc.sourceline or 1)
            documents.append(start + etree.tostring(idoc, encoding="utf-8", with_tail=False) + b"</" + end)
            idoc.clear()
            root.remove(idoc)
        try:
            results = await self._runtime.in_thread(self._mapping.apply, documents) if documents else []
        except MappingFailed as error:
            raise fault(lines[error.index], "IDOC", error) from None
        for line, result in zip(lines, results, strict=True):
            self._reader.idoc_line = line
            if result:
                async for record in self.records(XmlSource(result), ""):
                    yield record
        self._reader.idoc_line = 0


def _payload(root: Element, done: bool) -> Element | None:
    """The document inside a SOAP envelope, or else the root itself. None while an envelope's body is yet to come."""
    if local_name(root) != "Envelope":
        return root
    body = root.find("{*}Body")
    if body is None:
        return root if done or any(local_name(each) != "Header" for each in root) else None
    return body[0] if body.find("*/{*}IDOC") is not None else body
