from gateway.plugin import Plugin

plugin = Plugin()
