"""Undelivered events that had to leave a full store: gzipped files with one CloudEvent on each line."""

import gzip
import re
import zlib
from datetime import datetime
from pathlib import Path
from urllib.parse import quote

import msgspec

from gateway.base.errors import NotFound, Refusal, quoted
from gateway.store.environment import move_durably, sync_path
from gateway.store.events import CloudEvent, Event

_FILE = re.compile(r"\d{20}-\d{20}\.jsonl\.gz")


class Archive:
    """The files of one destination. Every method blocks on the disk."""

    def __init__(self, data_dir: Path, name: str) -> None:
        self.folder = data_dir / "archive" / quote(name, safe="")

    def files(self) -> list[Path]:
        """Oldest first."""
        return sorted(path for path in self.folder.glob("*.gz") if _FILE.fullmatch(path.name))

    def write(self, events: list[CloudEvent]) -> None:
        self.folder.mkdir(mode=0o750, parents=True, exist_ok=True)
        draft = self.folder / "partial"
        draft.write_bytes(gzip.compress(msgspec.json.Encoder().encode_lines(events), compresslevel=6))
        move_durably(draft, self.folder / f"{events[0].sequence}-{events[-1].sequence}.jsonl.gz")
        sync_path(self.folder.parents[1])

    def read(self, file: str) -> list[Event]:
        if not _FILE.fullmatch(file) or not (self.folder / file).exists():
            raise NotFound(f"there is no archive {quoted(file)}")
        try:
            lines = gzip.decompress((self.folder / file).read_bytes())
            return [_from_cloudevent(each) for each in msgspec.json.Decoder(CloudEvent).decode_lines(lines)]
        except (OSError, EOFError, ValueError, zlib.error) as error:
            raise Refusal(f"archive {file} cannot be read: {error}") from None

    def take_over(self, former: "Archive") -> None:
        """A file whose name is taken stays where it is, until that one has been replayed."""
        self.folder.mkdir(mode=0o750, parents=True, exist_ok=True)
        for path in former.files():
            if not (self.folder / path.name).exists():
                move_durably(path, self.folder / path.name)

    def delete(self, file: str) -> None:
        (self.folder / file).unlink(missing_ok=True)


def _from_cloudevent(event: CloudEvent) -> Event:
    time_ms = round(datetime.fromisoformat(event.time).timestamp() * 1000)
    return Event(int(event.sequence), int(event.id[:16], 16), time_ms, event.type, event.subject, event.data)
