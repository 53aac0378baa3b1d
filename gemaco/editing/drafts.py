"""Unsaved edits that earlier runs left. Imports nothing slow, so a window can list them at once."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path

DRAFT_FILE = "draft.json"


@dataclass(frozen=True)
class Draft:
    folder: Path
    name: str
    path: Path | None
    text: str
    saved: str | None
    """The file's text when it was last opened or saved."""
    time: float

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)


def drafts_in(home: Path) -> list[Draft]:
    """Newest first. A draft is written atomically, so one that cannot be read is not ours, and is left."""
    drafts = []
    for file in home.glob(f"drafts/*/{DRAFT_FILE}"):
        try:
            entry = json.loads(file.read_bytes())
            path = Path(entry["path"]) if entry["path"] else None
            drafts.append(
                Draft(file.parent, entry["name"], path, entry["text"], entry["saved"], file.stat().st_mtime)
            )
        except (OSError, ValueError, KeyError, TypeError):
            continue
    return sorted(drafts, key=lambda draft: -draft.time)
