"""How long a cabinet waits for its acks while large ERP documents load: `python -m bench.erp_load`."""

import argparse
import http.client
import socket
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

from bench.dialects import DIALECTS
from bench.load import HOST, percentile
from bench.report import Report
from bench.servers import GatewayServer, fetch
from plugins.bridge.settings import BRIDGE_BASE
from plugins.erp.simulator import order_document

_CLIENT = '[[client]]\nid = "erp"\nsecret = "erp"\nscopes = ["read", "write"]\nroles = ["ERP_DOWNLOAD"]\n'
_PAUSE_S = 0.005
_IDOC = """<IDOC BEGIN="1"><EDI_DC40 SEGMENT="1"><MANDT>100</MANDT></EDI_DC40>
<E1AFKOL><AUFNR>{0:012}</AUFNR><MATNR>CELL</MATNR><GAMNG>100</GAMNG><GMEIN>EA</GMEIN><WERKS>P1</WERKS>
<GSTRP>20260302</GSTRP><GLTRP>20260309</GLTRP><E1AFFLL><E1AFVOL><VORNR>0010</VORNR><ARBPL>AOI</ARBPL>
<MGVRG>100</MGVRG><VGW01>20</VGW01><VGE01>MIN</VGE01></E1AFVOL></E1AFFLL></E1AFKOL></IDOC>"""
_PERSON = """<Person><PersonnelNumber>{0}</PersonnelNumber><IdentificationNumber>C{0}</IdentificationNumber>
<FirstName>First {0}</FirstName><LastName>Last {0}</LastName></Person>"""


def documents(orders: int, staff: int) -> Iterator[tuple[str, str, str]]:
    """A title, a route and a body."""
    listed = "".join(order_document(str(n), f"W{n % 50}", time.time()) for n in range(orders))
    yield f"{orders:,} new orders", "orders", f"<Orders>{listed}</Orders>"
    yield "the same orders again", "orders", f"<Orders>{listed}</Orders>"
    idocs = "".join(map(_IDOC.format, range(orders, 2 * orders)))
    yield f"{orders:,} new orders as IDocs", "orders", f"<LOIPRO05>{idocs}</LOIPRO05>"
    for title, first in ((f"{staff:,} new staff", 0), ("the staff, all replaced", staff)):
        yield title, "staffMembers", f"<Persons>{''.join(map(_PERSON.format, range(first, first + staff)))}</Persons>"


class Cabinet:
    """Sends one status at a time."""

    def __init__(self, port: int) -> None:
        self._dialect, self._sent = DIALECTS["tpt"](0, 1), 0
        self._socket = socket.create_connection((HOST, port), 60)
        self._ask(self._dialect.greeting()[0])

    def wait_ms(self) -> float:
        time.sleep(_PAUSE_S)
        self._sent += 1
        began = time.perf_counter()
        self._ask(self._dialect.request(self._sent))
        return (time.perf_counter() - began) * 1000

    def _ask(self, message: bytes) -> None:
        self._socket.sendall(message)
        heard = b""
        while self._dialect.ok not in heard:
            heard += (data := self._socket.recv(65536))
            if not data or self._dialect.bad in heard:
                raise RuntimeError(f"the gateway refused a message or hung up: {heard!r}")


def download(url: str, route: str, body: bytes, token: str) -> None:
    with closing(http.client.HTTPConnection(url.removeprefix("http://"), timeout=600)) as connection:
        connection.request("POST", f"{BRIDGE_BASE}erpData/{route}", body, {"Authorization": "Bearer " + token})
        reply = connection.getresponse()
        if reply.status != 200:
            raise RuntimeError(f"the document was not applied: {reply.read()!r}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--orders", type=int, default=10_000)
    parser.add_argument("--staff", type=int, default=50_000)
    options, report = parser.parse_args(), Report()
    with (
        tempfile.TemporaryDirectory() as folder,
        GatewayServer(Path(folder), _CLIENT) as server,
        ThreadPoolExecutor(1) as erp,
    ):
        form = b"grant_type=client_credentials&client_id=erp&client_secret=erp"
        token = fetch(server.api_url + "/ffwebservices/oauth/token", form)["access_token"]
        cabinet = Cabinet(server.port)

        def add(title: str, waits: list[float], **more: float) -> None:
            figures = {"p50_ms": percentile(waits, 0.5), "p99_ms": percentile(waits, 0.99), "longest_ms": max(waits)}
            report.add("A cabinet's acks during", title, **figures, heap_mb=server.heap_mb(), **more)

        add("nothing", [cabinet.wait_ms() for _ in range(300)])
        for title, route, text in documents(options.orders, options.staff):
            body, began = text.encode(), time.perf_counter()
            loading = erp.submit(download, server.api_url, route, body, token)
            waits = [cabinet.wait_ms()]
            while not loading.done():
                waits.append(cabinet.wait_ms())
            loading.result()
            add(title, waits, document_mb=len(body) / 2**20, load_s=time.perf_counter() - began)
    report.show()


if __name__ == "__main__":
    main()
