"""Whether the gateway is well."""

from gateway.host import Gateway
from gateway.web.call import Call
from gateway.web.router import OPEN


def add_routes(gateway: Gateway) -> None:
    @gateway.api.route("GET", "/healthz", roles=OPEN)
    def health(call: Call) -> object:
        """200 while writes are being accepted, and otherwise 503 with the cause."""
        if trouble := gateway.store.trouble:
            raise type(trouble)(str(trouble))
        return {"status": "ok"}
