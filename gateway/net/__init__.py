"""Listeners, backpressure and the HTTP channel. Only this package uses Twisted's private names."""
