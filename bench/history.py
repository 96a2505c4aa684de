"""What years of history cost: `python -m bench.history --help`."""

import random
import shutil
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import click

from bench import history_days
from bench.reference_flow import ADMIN, Line, serial
from bench.report import Report
from bench.servers import GatewayServer
from gateway.config.settings import Settings
from gateway.history.store_reader import StoreReader
from gateway.store.encoding import beyond, pack_key

_CELLS_PER_DAY = 10_000
_MOVE_AT_ONCE = "[history]\nmove_after_s = 1\nidle_days = 0.00001\n"
_folder = click.option("--folder", type=Path, default=Path("var/bench-history"), show_default=True)


@click.group()
def main() -> None:
    """First `fill` a folder, and then `read` it. `rate` needs neither."""


@main.command()
@_folder
@click.option("--days", type=click.IntRange(1, 360), default=100, show_default=True, help="Of 10,000 cells each.")
def fill(folder: Path, days: int) -> None:
    """Record one day with a real gateway, and copy its files for the others. Run again, it adds what is lacking."""
    folder, marker = folder.absolute(), folder.absolute() / "days"
    if not marker.exists():
        folder.mkdir(parents=True)
        with GatewayServer(folder, ADMIN) as server:
            line = Line(server)
            line.add_order()
            for start in range(0, _CELLS_PER_DAY, 2500):
                line.run(range(start, start + 2500), lot=f"LOT-{serial(start)}")
        with GatewayServer(folder, ADMIN + _MOVE_AT_ONCE) as server:
            while _pages(folder, "bookings")[0] or Line(server).api("GET", "status")["history"]["waiting_since"]:
                time.sleep(1)
            time.sleep(10)
        marker.write_text("1")
    for start in range(int(marker.read_text()), days, history_days.DAYS_PER_SEGMENT):
        end = min(start + history_days.DAYS_PER_SEGMENT, days)
        history_days.add_days(folder / "var", range(start, end))
        marker.write_text(str(end))


def _pages(folder: Path, table: str) -> tuple[int, int]:
    """A table's records in LMDB, and the bytes of the pages of all tables."""
    with closing(StoreReader(folder / "var/store/data.mdb", Settings())) as store, store.view() as view:
        stat = view.snapshot.stat()
        count = sum(1 for _ in view.walk(pack_key(table), beyond(pack_key(table))))
        return count, stat["psize"] * (stat["branch_pages"] + stat["leaf_pages"] + stat["overflow_pages"])


class _Memory(threading.Thread):
    """The peak of the gateway's and its children's memory together, without the store's pages in the kernel's cache."""

    def __init__(self, server: GatewayServer) -> None:
        super().__init__(daemon=True)
        self.peak_mb, self._process = 0.0, Path(f"/proc/{server._child.pid}")
        self.start()

    def run(self) -> None:
        while self._process.exists():
            with suppress(OSError, IndexError):
                children = " ".join(each.read_text() for each in self._process.glob("task/*/children")).split()
                texts = [Path(f"/proc/{pid}/status").read_text() for pid in (self._process.name, *children)]
                self.peak_mb = max(
                    self.peak_mb, sum(int(each.split("RssAnon:")[1].split()[0]) for each in texts) / 1024
                )
            time.sleep(0.02)


def _time_ms(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return (time.perf_counter() - began) * 1000


@main.command()
@_folder
def read(folder: Path) -> None:
    """Measure sizes, queries and memory, on a copy of the folder."""
    report, days = Report(), int((folder / "days").read_text())
    cells = days * _CELLS_PER_DAY
    sizes = {
        each.name: sum(file.stat().st_size for file in each.iterdir()) for each in (folder / "var/history").iterdir()
    }
    for name, size in {**sizes, "all files": sum(sizes.values()), "LMDB": _pages(folder, "cells")[1]}.items():
        report.add(f"{cells:,} cells", name, bytes_a_cell=size / cells)

    def any_cell(step: int = 1) -> str:
        return serial(random.randrange(0, _CELLS_PER_DAY, step), random.randrange(days))

    with TemporaryDirectory(dir=folder.absolute().parent) as scratch:
        shutil.copytree(folder / "var", Path(scratch, "var"))
        with GatewayServer(Path(scratch), ADMIN) as server:
            line, memory = Line(server), _Memory(server)
            queries: dict[str, tuple[int, Callable[[], str]]] = {
                "one cell's history": (30, lambda: f"cells/{any_cell()}/history"),
                "one cell's record": (30, lambda: f"cells/{any_cell()}"),
                "one cell's measurements": (10, lambda: f"measurements?serial={any_cell()}"),
                "1,000 cells that used a lot": (5, lambda: f"cells?limit=1000&material=LOT-{any_cell(2500)}"),
                "a cell by part of its serial": (3, lambda: f"cells?contains={any_cell()[-13:].lower()}"),
                "a month's Cpk at one step": (5, lambda: "quality/capability?code=OCV&process=AGING-2&since=30d"),
                "a month's yield by equipment": (5, lambda: "quality/yield?by=equipment&since=30d"),
                "a month's yield by day": (3, lambda: "quality/yield?by=day&since=30d"),
                "Cpk of all": (1, lambda: "quality/capability?code=OCV"),
                "yield of all": (1, lambda: "quality/yield"),
                "a week as Parquet": (1, lambda: "measurements?format=parquet&since=7d"),
            }
            for name, (times, path) in queries.items():
                taken = [_time_ms(lambda: line.api("GET", path())) for _ in range(times)]  # noqa: B023
                report.add("Query", name, median_ms=median(taken), longest_ms=max(taken), peak_MB_so_far=memory.peak_mb)
            with ThreadPoolExecutor(1) as pool:
                work = pool.submit(line.run, range(3000), days)
                while not work.done():
                    line.api("GET", "quality/yield?since=30d")
                work.result()
            report.add("Query", "yields while 3,000 cells are made and moved", peak_MB_so_far=memory.peak_mb)
    report.show()


@main.command()
@click.argument("release", type=click.Path(exists=True, path_type=Path))
@click.option("--cells", type=click.IntRange(50), default=6000, show_default=True)
@click.option("--rounds", type=click.IntRange(1), default=3, show_default=True)
def rate(release: Path, cells: int, rounds: int) -> None:
    """Compare cells a second with another version. RELEASE is the bin folder of its environment."""
    report = Report()

    def measure(programs: Path | None) -> float:
        Path("var").mkdir(exist_ok=True)
        with (
            TemporaryDirectory(dir=Path("var").absolute()) as scratch,
            GatewayServer(Path(scratch), ADMIN, programs=programs) as server,
        ):
            line = Line(server)
            line.add_order()
            return cells / _time_ms(lambda: line.run(range(cells))) * 1000

    for _ in range(rounds):
        theirs, ours = measure(release.absolute()), measure(None)
        report.add("Cells a second", "the reference flow", release=theirs, this=ours, ratio=ours / theirs)
    report.show()


if __name__ == "__main__":
    main()
