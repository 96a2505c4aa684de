"""The site in the operator API."""

from gateway.plant.common.moving import MovableTable, MoveRule
from gateway.plugin import Call, Gateway, NotFound, Refusal, Transaction, View, openapi, quoted
from plugins.nats import conflicts, site_equipment
from plugins.nats.catalogue import CATALOGUE
from plugins.nats.records import GROWING, KNOWN, Known, progress, start_over
from plugins.nats.site import Site


def _has_record_left(view: View, key: bytes, seen: Known, before_ms: int) -> bool:
    """What is known of a shared record follows it to the files. `key` is its table's name and its own packed key."""
    name, _, escaped = key[:-1].partition(b"\0")
    if seen.unsent or name.decode() not in GROWING:
        return False
    table = CATALOGUE[name.decode()].table
    own_key = b"\1".join(part.replace(b"\1\1", b"\0") for part in escaped.split(b"\1\2"))
    return isinstance(table, MovableTable) and not table.is_in_store(view, own_key)


def setup(gateway: Gateway) -> None:
    site, route = Site(gateway), gateway.api.route
    gateway.add_service(site)
    gateway.history.mover.records.rules.append(MoveRule(KNOWN, _has_record_left))
    gateway.every(1, site.follow_settings)
    gateway.every(1, site.check_progress)

    @route("GET", "/api/v1/site")
    @openapi(errors=[404])
    def get_site(call: Call) -> object:
        """How sharing stands, and the gateways of the site. 404 on a gateway that stands alone."""
        return site.membership().status()

    @route("DELETE", "/api/v1/site/conflicts")
    async def clear_conflicts(call: Call) -> object:
        """Clear this gateway's site-conflict alarms, once the records have been checked."""
        return {"cleared": await gateway.write(lambda txn: conflicts.clear(txn, conflicts.CONFLICT, by=call.client))}

    @route("POST", "/api/v1/site/resync")
    @openapi(errors=[404])
    async def resync(call: Call) -> object:
        """Read all the shared state again, and send the server whatever it lacks."""

        def begin(txn: Transaction) -> None:
            start_over(txn, progress(txn).epoch)
            conflicts.clear(txn, conflicts.TOO_LARGE, by=call.client)

        membership = site.membership()
        await gateway.write(begin)
        return membership.status()

    @route("DELETE", "/api/v1/site/gateways/<name>")
    async def forget_gateway(call: Call, name: str) -> object:
        """Take a retired gateway's equipment off the site's lists. Its own id names the box that it replaced."""
        peers = site.membership().peers
        if peers.is_heard(name):
            raise Refusal(f"gateway {quoted(name)} is running; stop it first")
        removed = await gateway.write(site_equipment.forget, name)
        if not peers.heard.pop(name, None) and not removed and name != gateway.id:
            raise NotFound(f"the site has no gateway {quoted(name)}")
        return {"equipment": removed}
