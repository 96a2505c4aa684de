"""`kind = "postgres"`: events and measurements, into tables that gateways can share. It loads without psycopg."""

from gateway.plugin import DestinationKind, Plugin
from plugins.postgres.sender import PostgresSender, load_driver
from plugins.postgres.settings import PostgresSettings

plugin = Plugin(destinations={"postgres": DestinationKind(PostgresSettings, PostgresSender, load_driver)})
