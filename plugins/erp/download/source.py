"""From the bytes of a request to XML that a strict parser takes, in pieces small enough for the reactor.

The parser never recovers from an error. The one liberty is taken before it starts: prefixes that the document
uses without declaring them are declared on its root.
"""

import codecs
import re
from collections.abc import Iterator

from gateway.intake.text import charset_of, encoding_named, marked_encoding
from gateway.plugin import BadInput, quoted

_PIECE_BYTES = 48 * 1024
_OVERLAP = 256  # a name may straddle two pieces
_MOST_PREFIXES = 100
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([^"']*)""")
_PROLOG = re.compile(rb"(?:\s+|<\?.*?\?>|<!--.*?-->)*+", re.DOTALL)
_ROOT = re.compile(rb"""<(?:[^\s:<>/]++:)?([\w.\x80-\xff-]++)((?:[^<>"']++|"[^<"]*+"|'[^<']*+')*+)>""")
_PREFIXES = (
    re.compile(rb"<([A-Za-z_][\w.-]{0,63}+):"),
    re.compile(rb" ([A-Za-z_][\w.-]{0,63}+):[\w.-]++\s*+="),
)
_BLANKS = bytes.maketrans(b"\t\r\n", b"   ")


class XmlSource:
    """Run through `load()`, then read `pieces` and `root`."""

    def __init__(self, body: bytes, content_type: str = "") -> None:
        self.pieces: list[bytes] = []  # in UTF-8, whatever the declaration says
        self.root = ""  # its local name
        self._body, self._content_type = body, content_type

    def load(self) -> Iterator[None]:
        prefixes: set[bytes] = set()
        for piece in self._transcoded():
            text = (self.pieces[-1][-_OVERLAP:] if self.pieces else b"") + piece
            self.pieces.append(piece)
            if len(prefixes) < _MOST_PREFIXES:
                prefixes.update(_PREFIXES[0].findall(text))
                if b"=" in text:
                    prefixes.update(_PREFIXES[1].findall(text.translate(_BLANKS)))
            yield
        self._declare(sorted(prefixes - {b"xml", b"xmlns"}))

    def _transcoded(self) -> Iterator[bytes]:
        body = self._body
        encoding, skip = marked_encoding(body)
        encoding = encoding or self._named_encoding()
        decoder, line = codecs.getincrementaldecoder(encoding)(), 1
        for start in range(skip, len(body), _PIECE_BYTES):
            end = start + _PIECE_BYTES
            try:
                piece = decoder.decode(body[start:end], end >= len(body)).encode()
            except UnicodeError as error:
                if isinstance(error, UnicodeDecodeError):
                    line += error.object[: error.start].count(b"\n")
                raise BadInput(
                    f"line {line}: the text is not valid {encoding}; name its encoding in the XML declaration"
                ) from None
            line += piece.count(b"\n")
            yield piece

    def _named_encoding(self) -> str:
        declared = _DECLARED.match(self._body[:1024])
        name = declared[1].decode("latin-1") if declared else charset_of(self._content_type) or "utf-8"
        # .NET declares UTF-16 for text that it built in memory, and then sends it as UTF-8.
        if name.lower().startswith(("utf-16", "utf-32")):
            return "utf-8"
        if not (known := encoding_named(name)):
            raise BadInput(f"line 1: the encoding {quoted(name)} is unknown; send UTF-8")
        return known

    def _declare(self, prefixes: list[bytes]) -> None:
        head = self.pieces[0] if self.pieces else b""
        prolog = _PROLOG.match(head)
        start = prolog.end() if prolog else 0
        line = head.count(b"\n", 0, start) + 1
        if head[start : start + 9].upper() == b"<!DOCTYPE":
            raise BadInput(f"line {line}: DOCTYPE: a DTD is not accepted; remove it")
        root = _ROOT.match(head, start)
        if root is None or re.search("[\ufffe\uffff]", root[1].decode()):
            found = quoted(head[start : start + 40].decode(errors="replace")) if head[start:] else "nothing"
            raise BadInput(f"line {line}: expected the root element of an XML document, got {found}")
        own = set(re.findall(rb"\sxmlns:([\w.-]+)\s*=", root[2]))
        added = b"".join(b' xmlns:%s="urn:undeclared:%s"' % (each, each) for each in prefixes if each not in own)
        self.pieces[0] = head[: root.end(1)] + added + head[root.end(1) :]
        self.root = root[1].decode()
