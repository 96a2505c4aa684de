"""The routes under `erpData`."""

from gateway.plugin import Call, Gateway, NotFound, Refusal, Response, openapi, quoted
from plugins.erp.download.documents import Downloads, Receipt
from plugins.erp.download.schema import SCHEMAS
from plugins.erp.download.source import XmlSource
from plugins.erp.download.supplies import SUPPLIES, StoredList
from plugins.erp.settings import BRIDGE_BASE
from plugins.erp.trace import Trace

BASE = BRIDGE_BASE + "erpData/"
_TAG = "Bridge: erpData"
_SENDERS = ("ADMIN", "ERP_DOWNLOAD")
_READERS = (*_SENDERS, "ERP_UPLOAD", "OPERATOR")
_SUMMARIES = {
    "orders": "Add, change or delete production orders",
    "staffMembers": "Replace all staff who are not protected",
    "shifts": "Replace all shifts but the current ones",
    "overheadCosts": "Replace all overhead-cost collectors",
    "stocks": "Replace all stock levels",
}


def add_routes(gateway: Gateway, trace: Trace) -> None:
    downloads, route = Downloads(gateway), gateway.api.route

    def add_download(kind: str) -> None:
        async def download(call: Call) -> Response:
            body = call.body
            what = f"<- {kind} from {call.client}, {len(body)} bytes"
            shown = b"" if kind == "staffMembers" else body  # names and cards stay out of logs
            try:
                receipt = await downloads.take(kind, XmlSource(body, call.header("content-type")), call.client)
            except Refusal as refusal:
                trace.record(what, f"refused: {refusal}", shown)
                raise
            trace.record(what, "; ".join([f"{receipt.records} records", *receipt.notes]), shown)
            return Response(receipt, 200 if receipt.applied else 202)

        download.__name__ = f"download_{kind}"
        download.__doc__ = f"{_SUMMARIES[kind]}. The body is XML by erpData/schemas/{kind}.xsd, or an IDoc."
        openapi(tag=_TAG, body_media=("application/xml",), statuses=(200, 202))(download)
        route("POST", BASE + kind, roles=_SENDERS, body=bytes, reply=Receipt, documents=True)(download)

    def add_list(supply: StoredList) -> None:
        def show(call: Call) -> object:
            records = supply.table.scan(gateway.view(), after=call.query("after") or None)
            return call.page(records, dict, lambda record: record["id"])

        show.__name__ = f"list_{supply.route}"
        show.__doc__ = f"Each {supply.noun} of the latest supply, with the fields that the ERP sent."
        route("GET", BASE + supply.route, roles=_READERS, query=("limit", "after"))(openapi(tag=_TAG)(show))

    for kind in _SUMMARIES:
        add_download(kind)
    for supply in SUPPLIES.values():
        if isinstance(supply, StoredList):
            add_list(supply)

    @route("GET", BASE + "schemas/<name>", roles=_READERS)
    @openapi(tag=_TAG)
    def get_schema(call: Call, name: str) -> Response:
        """One of the XSDs: that of a download, common.xsd or upload.xsd."""
        files = {path.name: path for path in SCHEMAS.glob("*.xsd")}
        if name not in files:
            raise NotFound(f"there is no schema {quoted(name)}; there are {', '.join(sorted(files))}")
        return Response(files[name].read_bytes(), content_type="application/xml")
