"""`twistd mom-gateway`: the options, and the one place where the parts are built and joined."""

from pathlib import Path

from twisted.application.service import Service
from twisted.python import usage

from gateway.base.runtime import use_monotonic_timers
from gateway.net.listeners import raise_descriptor_limit
from gateway.net.twisted_private import poll_without_log_context
from gateway.service.daemon import Daemon, exit_on_setup_error


class Options(usage.Options):
    synopsis = "[options]"
    longdesc = "Every setting has a default. An endpoint is written like tcp:50200 or tcp:8080:interface=10.0.0.5."
    optParameters = [  # noqa: RUF012
        ["config", "c", None, "The settings file, in TOML."],
        ["data", None, None, "The folder for the store and the logs. [default: var]"],
        ["tpt", None, None, "The endpoint for cycler cabinets. [default: tcp:50200]"],
        ["devices", None, None, "The endpoint for equipment that speaks HTTP. [default: tcp:8080]"],
        [
            "api",
            None,
            None,
            "The endpoint for the APIs and the console. [default: tcp:8081:interface=127.0.0.1]",
        ],
    ]


def makeService(options: Options) -> Service:
    from twisted.internet import reactor

    use_monotonic_timers(reactor)
    poll_without_log_context(reactor)
    raise_descriptor_limit()
    overrides = {f"listen.{name}": options[name] for name in ("tpt", "devices", "api") if options[name]}
    if options["data"]:
        overrides["data_dir"] = str(Path(options["data"]).absolute())
    config = Path(options["config"]).absolute() if options["config"] else None
    with exit_on_setup_error():
        return Daemon(config, overrides, reactor)
