"""Whom an outgoing connection trusts, and the certificate that it shows.

Client libraries take Python's `ssl` contexts and Twisted takes pyOpenSSL's, so the same files give one of each.
"""

import ipaddress
import re
import ssl
from contextlib import suppress
from pathlib import Path
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, load_pem_private_key
from OpenSSL import SSL, crypto
from twisted.internet.interfaces import IOpenSSLClientConnectionCreator
from zope.interface import implementer

from gateway.base.errors import SetupError, quoted
from gateway.config.settings import DestinationSettings

_UNTRUSTED = "its authority is not trusted; name that in ca_file"
_FAULTS = {9: "it is not valid yet; check this box's clock", 10: "it has expired"}  # by OpenSSL's X509_V_ERR numbers
_FAULTS |= dict.fromkeys((2, 18, 19, 20, 21), _UNTRUSTED)


class TlsSettings(DestinationSettings, frozen=True, kw_only=True):
    """Whom to trust, and the certificate to show. Without `ca_file`, the system's authorities are trusted."""

    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    def check_tls(self, secure: bool, scheme: str) -> None:
        check_key_file(self.cert_file, self.key_file)
        if (self.ca_file or self.cert_file) and not secure:
            raise ValueError(f"ca_file and cert_file need TLS, and url asks for none; write {scheme}://…")

    def tls_context(self) -> ssl.SSLContext:
        """Raises `SetupError` for a file that cannot be used."""
        trusted = _certificates(self.ca_file, "ca_file") if self.ca_file else []
        der = b"".join(each.public_bytes(Encoding.DER) for each in trusted)
        context = ssl.create_default_context(cadata=der or None)
        relax_chain_checks(context)
        try:
            if self.cert_file:
                context.load_cert_chain(self.cert_file, self.key_file, password="")  # never ask at a terminal
        except OSError as error:
            raise _unusable_pair(self.cert_file, self.key_file, error) from None
        return context


def relax_chain_checks(context: ssl.SSLContext) -> None:
    """Trust an issuing authority without its root, and one from a plain `openssl req -x509`, unlike Python 3.13."""
    context.verify_flags = (context.verify_flags & ~ssl.VERIFY_X509_STRICT) | ssl.VERIFY_X509_PARTIAL_CHAIN


def check_key_file(cert_file: Path | None, key_file: Path | None, prefix: str = "") -> None:
    if key_file and not cert_file:
        raise ValueError(f"{prefix}key_file is set without {prefix}cert_file; add it")


def twisted_context(ca_file: Path | None, cert_file: Path | None, key_file: Path | None) -> SSL.Context:
    """A context for `ServerCheck`, or `SetupError`."""
    context = SSL.Context(SSL.TLS_CLIENT_METHOD)
    context.set_min_proto_version(SSL.TLS1_2_VERSION)
    store = context.get_cert_store()
    assert store is not None
    store.set_flags(crypto.X509StoreFlags.PARTIAL_CHAIN)  # an issuing authority is enough, without its root
    if ca_file:
        for each in _certificates(ca_file, "ca_file"):
            store.add_cert(crypto.X509.from_cryptography(each))
    else:
        context.set_default_verify_paths()
    if cert_file:
        own, *chain = _certificates(cert_file, "cert_file")
        try:
            key: Any = load_pem_private_key(_pem((key_file or cert_file).read_bytes()), None)
            context.use_certificate(own)
            for each in chain:
                context.add_extra_chain_cert(each)
            context.use_privatekey(key)
            context.check_privatekey()
        except (OSError, ValueError, TypeError, SSL.Error) as error:
            raise _unusable_pair(cert_file, key_file, error) from None
    return context


@implementer(IOpenSSLClientConnectionCreator)
class ServerCheck:
    """Ends the handshake unless the server's certificate is trusted and names `host`.

    Twisted's own check lets a certificate pass for any host if it has no alternative name that it can read.
    """

    def __init__(self, context: SSL.Context, host: str) -> None:
        self._context, self._host = context, host.lower().rstrip(".")

    def clientConnectionForTLS(self, tlsProtocol: Any) -> SSL.Connection:
        connection = SSL.Connection(self._context, None)
        if not _address(self._host):
            connection.set_tlsext_host_name(self._host.encode())
        connection.set_verify(SSL.VERIFY_PEER, self._verify)
        return connection

    def _verify(self, _: SSL.Connection, certificate: crypto.X509, number: int, depth: int, trusted: int) -> bool:
        """pyOpenSSL raises from the handshake whatever is raised here."""
        if not trusted:
            raise _verify_failed(_FAULTS.get(number, f"OpenSSL reports fault {number}"))
        if depth == 0:
            names = _names(certificate)
            if not any(_covers(name, self._host) for name in names):
                raise _verify_failed(f"it is for {quoted(', '.join(names))}, not {self._host}")
        return True


def _verify_failed(cause: str) -> SSL.Error:
    """In the shape of OpenSSL's own errors, which Twisted takes apart."""
    return SSL.Error([("SSL routines", "", f"certificate verify failed: {cause}")])


def _names(presented: crypto.X509) -> list[str]:
    """The hosts that a certificate is for. Its common name counts only if it has no other."""
    try:
        certificate = presented.to_cryptography()
        with suppress(x509.ExtensionNotFound):
            others = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            if names := [str(each.value) for each in others if isinstance(each, x509.DNSName | x509.IPAddress)]:
                return names
        return [str(each.value) for each in certificate.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)]
    except Exception:  # cryptography has no one class for a certificate that it cannot parse
        return []


def _covers(name: str, host: str) -> bool:
    if address := _address(host):
        return _address(name) == address
    name, parent = name.lower().rstrip("."), host.partition(".")[2]
    return name == host or (bool(parent) and name == "*." + parent)


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def _certificates(path: Path, setting: str) -> list[x509.Certificate]:
    """Those of a PEM file, or the one of a DER file, which is what Windows exports unless it is told otherwise."""
    try:
        raw = path.read_bytes()
        if raw.startswith(b"\x30\x82"):
            return [x509.load_der_x509_certificate(raw)]
        return x509.load_pem_x509_certificates(_pem(raw))
    except OSError as error:
        raise SetupError(f"{setting}: cannot read {path}: {error.strerror}") from None
    except ValueError:
        raise SetupError(f"{setting}: cannot read a certificate from {path}; give one in PEM form") from None


def _pem(raw: bytes) -> bytes:
    """PEM is ASCII, so what Windows has saved as UTF-16 needs only its zeros dropped."""
    lines = re.sub(rb"[\0\x80-\xff]", b"", raw).splitlines()
    return b"".join(line.strip() + b"\n" for line in lines if line.strip())


def _unusable_pair(cert_file: Path | None, key_file: Path | None, error: Exception) -> SetupError:
    files = " and ".join(str(each) for each in (cert_file, key_file) if each)
    return SetupError(f"cert_file: cannot read a certificate and its plain key from {files}: {error}")
