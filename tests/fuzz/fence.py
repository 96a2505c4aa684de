"""`python fence.py PORT ARGUMENTS...` runs twistd in a process that can call one port of loopback and nothing else."""

import sys

HOST = "127.0.0.1"
STOPPED = "the fence stopped a call to"


def put_up(port):
    def watch(event, arguments):
        if event in ("socket.connect", "socket.sendto"):
            target, allowed = arguments[1], [(HOST, port)]
        elif event in ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr"):
            target, allowed = arguments[0], [HOST, HOST.encode()]
        else:
            return
        if target not in allowed:
            print(STOPPED, ascii(target), flush=True)
            raise PermissionError(f"{STOPPED} {target!a}")

    sys.addaudithook(watch)


if __name__ == "__main__":
    from twisted.scripts.twistd import run

    put_up(int(sys.argv.pop(1)))
    run()
