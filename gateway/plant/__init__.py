"""The one model that every dialect is translated into. Rules only: no sockets, timers or wire formats."""
