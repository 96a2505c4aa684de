"""`kind = "http"`: a machine that posts its own JSON, or a form, and is answered in its own shape."""

from gateway.plugin import Plugin, SourceKind
from plugins.http_source.source import HttpSource, HttpSourceSettings

plugin = Plugin(
    sources={"http": SourceKind(HttpSourceSettings, HttpSource)}, simulator="plugins.http_source.simulator:simulate"
)
