"""Where a callback may point. These are plain functions: nothing here resolves a name or connects."""

import ipaddress
import re
import socket
from collections.abc import Collection
from fnmatch import fnmatchcase
from ipaddress import IPv4Address, IPv6Address
from urllib.parse import unquote, urlsplit

from gateway.plugin import BadInput, check_url, quoted

_NUMERIC = re.compile(r"(?:0x[0-9a-f]*|\d+)(?:\.(?:0x[0-9a-f]*|\d+)){0,3}", re.ASCII)
_NAME = re.compile(r"[\w.-]+", re.ASCII)
_CARRY_IPV4 = tuple(map(ipaddress.IPv6Network, ("::ffff:0:0/96", "64:ff9b::/96")))


def check_target(url: str, allowed: Collection[str] = ()) -> None:
    """Raise `BadInput` unless a callback may have this URL. `allowed` holds networks and host patterns."""
    try:
        check_url(url, "http", "https", "mqtt", "mqtts")
        host = (urlsplit(url).hostname or "").encode("idna").decode().lower().rstrip(".")
    except ValueError as error:
        raise BadInput(str(error)) from None
    address = _address(host)
    if "\\" in url or urlsplit(url).port == 0 or not (address or _NAME.fullmatch(host)):
        raise BadInput(f"url: {quoted(shown(url))} does not name a host and a port")
    check_address(host)
    if allowed and not any(_admits(entry.lower(), host, address) for entry in allowed):
        raise BadInput(f"url: the host {quoted(host)} is not among the allowed targets (bridge.callback_targets)")
    if is_mqtt(url):
        name = topic(url)
        if name.partition("/")[0] != "external" or re.search(r"[+#\x00-\x1f]", name) or re.search("[#?]", url):
            raise BadInput(
                "url: the topic must begin with external/ and hold no wildcard; write mqtt://host/external/…"
            )


def check_address(host: str) -> None:
    """Refuse an address that only the box itself should talk to, however it is written. A name passes."""
    address = _address(host)
    if address and address.is_link_local:
        raise BadInput(f"url: {address} is a link-local address, which a callback may not have")
    if address and (address.is_unspecified or address.is_multicast):
        raise BadInput(f"url: {address} is not the address of one host")


def is_mqtt(url: str) -> bool:
    return urlsplit(url).scheme.startswith("mqtt")


def topic(url: str) -> str:
    return unquote(urlsplit(url).path.removeprefix("/"))


def shown(url: str) -> str:
    """The URL without its credentials."""
    parts = urlsplit(url)
    return parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl() if "@" in parts.netloc else url


def _address(host: str) -> IPv4Address | IPv6Address | None:
    """Resolvers also read `0x7f.1` and `2130706433` as addresses."""
    try:
        address = ipaddress.ip_address(socket.inet_aton(host) if _NUMERIC.fullmatch(host) else host.partition("%")[0])
    except (ValueError, OSError):
        return None
    if isinstance(address, IPv6Address) and any(address in network for network in _CARRY_IPV4):
        return IPv4Address(address.packed[-4:])
    return address


def _admits(entry: str, host: str, address: IPv4Address | IPv6Address | None) -> bool:
    """A network admits only addresses, and a pattern only names."""
    try:
        network = ipaddress.ip_network(entry, strict=False)
    except ValueError:
        return address is None and fnmatchcase(host, entry)
    return address is not None and address in network
