"""Writing a history file so that it is whole and synced before anything refers to it."""

from collections.abc import Callable, Iterable
from pathlib import Path

from gateway.history.catalogue import checksum, draft_of
from gateway.store import record_file
from gateway.store.environment import move_durably, sync_path
from gateway.store.movable import StoredFile, history_folder
from gateway.store.record_file import Entry


def write_file(data_dir: Path, path: str, write: Callable[[Path], object]) -> StoredFile:
    """`write` is given the draft to fill."""
    target = history_folder(data_dir) / path
    draft = draft_of(target)
    history_folder(data_dir).mkdir(mode=0o750, exist_ok=True)
    target.parent.mkdir(exist_ok=True)
    write(draft)
    stored = StoredFile(path, draft.stat().st_size, checksum(draft))
    move_durably(draft, target)
    sync_path(data_dir)
    return stored


def write_record_file(data_dir: Path, path: str, entries: Iterable[Entry]) -> StoredFile:
    def write(draft: Path) -> None:
        with draft.open("wb") as file:
            record_file.write(file, entries)

    return write_file(data_dir, path, write)
