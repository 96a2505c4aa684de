"""Stylesheets, which can reach neither files nor the network."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from lxml import etree

MAPPINGS = Path(__file__).parent / "mappings"
_XSL = "{http://www.w3.org/1999/XSL/Transform}"


class MappingFailed(Exception):
    """A stylesheet failed on a document."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index  # of the document


class Stylesheet:
    """XSLT 1.0 with EXSLT. Only bytes go in and out, since lxml's trees must not be shared between threads."""

    def __init__(self, path: Path, parameters: Mapping[str, str] | None = None) -> None:
        """Raise `ValueError` if the file cannot be used."""
        self._name, self._parameters = path.name, parameters or {}
        try:
            self._source = path.read_bytes()
            self._compile()
        except OSError as error:
            raise ValueError(f"cannot read {path}: {error.strerror}") from None
        except (etree.LxmlError, ValueError) as error:
            raise ValueError(f"{path} is not a usable stylesheet: {error}") from None

    def apply(self, documents: Sequence[bytes], more: Mapping[str, str] | None = None) -> list[bytes]:
        """The result for each document in UTF-8, or empty if it has no element. `more` are parameters. This blocks."""
        transform, results = self._compile(), []
        parameters = {name: etree.XSLT.strparam(value) for name, value in {**self._parameters, **(more or {})}.items()}
        for index, document in enumerate(documents):
            try:
                root = transform(etree.fromstring(document), **parameters).getroot()  # type: ignore[arg-type]
            except etree.LxmlError as error:
                raise MappingFailed(index, f"{self._name}: {str(error)[:500]}") from None
            results.append(b"" if root is None else etree.tostring(root, encoding="UTF-8", xml_declaration=True))
        return results

    def _compile(self) -> etree.XSLT:
        tree = etree.fromstring(self._source, etree.XMLParser(resolve_entities=False)).getroottree()
        if tree.docinfo.doctype:
            raise ValueError("it has a DTD; remove that")
        # These are loaded while compiling, which the access control does not cover.
        if next(tree.iter(_XSL + "import", _XSL + "include"), None) is not None:
            raise ValueError("it imports or includes another file; make it one file")
        return etree.XSLT(tree, access_control=etree.XSLTAccessControl.DENY_ALL)
