"""The command line's client of the API. On the gateway's own machine it finds the address and the login itself."""

import http.client
import json
import shutil
import socket
import ssl
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from functools import wraps
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple
from urllib.parse import quote, urlencode, urlsplit

import click

from gateway.base.errors import SetupError, quoted
from gateway.cli.context import LocalGateway, with_local_gateway
from gateway.cli.output import plain
from gateway.config.admin import credentials_file, read_admin
from gateway.config.settings import Settings, check_url
from gateway.delivery.tls import relax_chain_checks
from gateway.service.runfile import Address, RunFile

_CONNECT_TIMEOUT_S, _ANSWER_TIMEOUT_S = 10, 600


class Unreachable(click.ClickException):
    """No connection to the gateway could be made."""

    exit_code = 3


class Refused(click.ClickException):
    """The gateway answered with an error."""

    def __init__(self, answer: "Answer") -> None:
        try:
            message = str(answer.json()["message"])
        except (click.ClickException, KeyError, TypeError):
            message = f"HTTP {answer.status}; is this the gateway's api listener?"
        super().__init__(plain(message))
        self.answer = answer


class Answer(NamedTuple):
    """The gateway's reply to one request."""

    status: int
    headers: Mapping[str, str]  # with lower-case names
    body: bytes

    def json(self) -> Any:
        try:
            return json.loads(self.body)
        except ValueError:
            raise click.ClickException("the answer is not JSON; is this the gateway's api listener?") from None


def segment(name: object) -> str:
    """A name as one part of a path."""
    return quote(str(name), safe="", errors="replace")


class ApiClient:
    """Blocking calls. A path without a leading slash is under /api/v1/, and empty query values are left out."""

    def __init__(self, address: Address, login: Callable[[], tuple[str, str]], ca_file: Path | None = None) -> None:
        self.address, self.login, self._ca_file = address, login, ca_file
        self._token = ""

    def get(self, path: str, **query: object) -> Any:
        return self.call("GET", path, **query)

    def call(self, method: str, path: str, body: object = None, **query: object) -> Any:
        """The JSON of a good answer. Any other raises `Refused`, which ends the command with its message."""
        answer = self.request(method, path, body, query=query)
        if answer.status >= 300:
            raise Refused(answer)
        return answer.json() if answer.body else None

    def items(self, path: str, **query: object) -> Iterator[Any]:
        """Every item of a list, through all its pages."""
        while True:
            page = self.get(path, **query)
            yield from page["items"]
            if "next" not in page:
                return
            query["after"] = page["next"]

    def download(self, path: str, target: Path, **query: object) -> int:
        """Write a body of any size to a file, which appears only once it is whole. Return its size."""
        draft = target.with_name(target.name + ".partial")
        try:
            with draft.open("wb") as file:
                answer = self.request("GET", path, query=query, into=file)
            if answer.status >= 300:
                raise Refused(answer)
            return draft.replace(target).stat().st_size
        finally:
            draft.unlink(missing_ok=True)

    def request(
        self,
        method: str,
        path: str,
        body: object = None,
        headers: Mapping[str, str] | None = None,
        query: Mapping[str, object] | None = None,
        into: BinaryIO | None = None,
    ) -> Answer:
        """The answer, whatever its status. A body that is not bytes is sent as JSON. A good one goes `into` a file."""
        given = urlencode({key: value for key, value in (query or {}).items() if value not in (None, "")})
        target = (path if path.startswith("/") else "/api/v1/" + path) + (f"?{given}" if given else "")
        raw = body if isinstance(body, bytes) or body is None else json.dumps(body).encode()
        fields = {"Content-Type": "application/json", **(headers or {})}
        if self._token:
            answer = self._exchange(method, target, raw, fields | {"Authorization": "Bearer " + self._token}, into)
            if answer.status != 401:
                return answer
        self._log_in()
        return self._exchange(method, target, raw, fields | {"Authorization": "Bearer " + self._token}, into)

    def _log_in(self) -> None:
        self._connect().close()  # that nobody is listening says more than that there is no login yet
        name, secret = self.login()
        form = urlencode({"grant_type": "client_credentials", "client_id": name, "client_secret": secret})
        headers = {"Content-Type": "application/x-www-form-urlencoded"}
        answer = self._exchange("POST", "/api/v1/token", form.encode(), headers)
        if answer.status == 404:
            raise click.ClickException(f"{self.address.url} has no login; name the gateway's api listener")
        if answer.status != 200:
            raise Refused(answer)
        self._token = answer.json()["access_token"]

    def _exchange(
        self, method: str, target: str, body: bytes | None, headers: Mapping[str, str], into: BinaryIO | None = None
    ) -> Answer:
        with closing(http.client.HTTPConnection(self.address.host, self.address.port)) as connection:
            connection.sock = self._connect()
            try:
                connection.request(method, target, body, headers)
                reply = connection.getresponse()
                if into and reply.status == 200:
                    shutil.copyfileobj(reply, into)
                return Answer(reply.status, {name.lower(): value for name, value in reply.getheaders()}, reply.read())
            except (OSError, http.client.HTTPException) as error:
                raise Unreachable(f"{self.address.url} gave no answer: {error!r}") from None

    def _connect(self) -> socket.socket:
        address, context = self.address, self._tls() if self.address.tls else None
        try:
            if address.socket:
                link = socket.socket(socket.AF_UNIX)
                link.connect(address.socket)
            else:
                link = socket.create_connection((address.host, address.port), _CONNECT_TIMEOUT_S)
            link = context.wrap_socket(link, server_hostname=address.host) if context else link
        except ssl.SSLCertVerificationError as error:
            raise Unreachable(f"{address.url} is not trusted: {error.verify_message}; give --ca-file") from None
        except OSError as error:
            remedy = "start it, or name it with --config or --url"
            raise Unreachable(f"no gateway at {address.url} ({error.strerror or error}); {remedy}") from None
        link.settimeout(_ANSWER_TIMEOUT_S)
        return link

    def _tls(self) -> ssl.SSLContext:
        trusted = self._ca_file or self.address.certificate or None
        try:
            context = ssl.create_default_context(cafile=trusted)
        except OSError as error:
            raise SetupError(f"cannot read a certificate from {trusted}: {error.strerror}") from None
        relax_chain_checks(context)
        if self.address.certificate:  # the very certificate is known, and it need not name the loopback address
            context.check_hostname = False
        return context


def listener_address(settings: Settings, name: str) -> Address:
    """Where the running gateway says that it listens, or else where the settings would have it."""
    running = RunFile.read(settings.data_dir)
    return running.listeners[name] if running else Address.of(settings.listen.endpoints()[name])


def own_login(settings: Settings, name: str | None) -> tuple[str, str]:
    """The named client of the settings, or the one that may do most."""
    clients = list(settings.client)
    if not clients and credentials_file(settings.data_dir).exists():
        clients = [read_admin(settings.data_dir)]
    if name and clients and all(each.id != name for each in clients):
        raise SetupError(f"found no secret of a client {quoted(name)}; check the id, or set MOM_GATEWAY_SECRET")
    clients = [each for each in clients if name in (None, each.id)]
    if not clients:
        raise SetupError(
            f"found no login in the settings or in {settings.data_dir}; "
            "name the settings with --config, or give --client and set MOM_GATEWAY_SECRET"
        )
    best = max(clients, key=lambda each: (len(set(each.scopes)), "ADMIN" in each.roles, "OPERATOR" in each.roles))
    return best.id, best.secret


def connect(
    local: LocalGateway,
    url: str | None = None,
    client: str | None = None,
    secret: str | None = None,
    ca_file: Path | None = None,
) -> ApiClient:
    if secret and not client:
        raise click.UsageError("a secret needs the --client that it belongs to")
    if url is None:
        if local.data and not local.config and not RunFile.read(local.data):  # the default port may be another's
            raise Unreachable(f"no gateway runs with its data in {local.data}; start it, or name it with --config")
        settings = local.settings()
        address = listener_address(settings, "api")
        return ApiClient(
            address, lambda: (client, secret) if client and secret else own_login(settings, client), ca_file
        )
    try:
        check_url(url, "http", "https", setting="--url")
    except ValueError as error:
        raise click.UsageError(str(error)) from None
    if not client:  # this machine's own secrets are never sent elsewhere
        raise click.UsageError("--url needs --client, with its secret in MOM_GATEWAY_SECRET")
    parts = urlsplit(url)
    tls = parts.scheme == "https"
    login = (client, secret or click.prompt(f"Secret of {client}", hide_input=True, err=True))
    return ApiClient(Address(parts.hostname or "", parts.port or (443 if tls else 80), tls), lambda: login, ca_file)


def with_api_client(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that name a gateway and a login, and pass a `api` in their place."""

    @with_local_gateway
    @click.option("--url", envvar="MOM_GATEWAY_URL", help="The api listener of a gateway on another machine.")
    @click.option("--client", metavar="ID", envvar="MOM_GATEWAY_CLIENT", help="The client to act as.")
    @click.option("--secret", envvar="MOM_GATEWAY_SECRET", help="Its secret. Better set MOM_GATEWAY_SECRET.")
    @click.option("--ca-file", type=Path, metavar="FILE", help="The authority behind an https --url.")
    @wraps(command)
    def run(local: LocalGateway, **options: Any) -> None:
        access = {name: options.pop(name) for name in ("url", "client", "secret", "ca_file")}
        command(api=connect(local, **access), **options)

    return run
