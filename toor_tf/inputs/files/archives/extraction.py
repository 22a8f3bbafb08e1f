"""Writes an archive's entries as plain files and folders, so that no entry can lead another out of them."""

import collections
import os
import re
import shutil
from pathlib import Path
from typing import IO

from toor_tf.errors import ToorError
from toor_tf.inputs.files.archives.limits import Limits, over
from toor_tf.inputs.files.folders import MOST_FOLDER_DEPTH

# What Windows forbids in a name, drops from its end, or takes for a device.
_UNSAFE_ON_WINDOWS = re.compile(
    r'[<>:"|?*\x00-\x1f]|[. ]\Z|^(?=(?:con|prn|aux|nul|(?:com|lpt)[0-9¹²³]) *(?:\.|\Z)).', re.IGNORECASE
)
_IS_WINDOWS = os.name == "nt"


def safe_on_windows(name: str) -> str:
    """Spelled as in a URL where it must be, so that different names stay different."""
    return _UNSAFE_ON_WINDOWS.sub(lambda match: f"%{ord(match[0]):02X}", name)


class Extraction:
    """With `keeps_all`, an entry whose name is taken gets another. Otherwise it replaces the earlier one."""

    def __init__(self, archive: Path, folder: Path, keeps_all: bool) -> None:
        self.limits = Limits(archive, folder)
        self._archive, self._keeps_all = archive, keeps_all
        self._folders: dict[tuple[str, ...], Path] = {(): folder}
        self._files: dict[tuple[str, ...], str] = {}
        self._namesakes: collections.Counter[tuple[str, ...]] = collections.Counter()
        self._special: list[str] = []

    def _steps(self, name: str) -> tuple[str, ...]:
        steps = [step for step in re.split(r"[/\\]", name) if step not in ("", ".")]
        if ".." in steps:
            raise ToorError(
                f"{self._archive} holds {name}, which lies outside it. Pack it again without '..'."
            )
        if len(steps) > MOST_FOLDER_DEPTH:
            raise over(self._archive, f"the limit of {MOST_FOLDER_DEPTH} folders inside one another")
        return tuple(map(safe_on_windows, steps) if _IS_WINDOWS else steps)

    def _folder(self, steps: tuple[str, ...]) -> Path:
        if steps not in self._folders:
            folder = self._folder(steps[:-1]) / steps[-1]
            self.limits.add(1, 0)
            if self._keeps_all and folder.exists():  # Two classes might merge.
                raise ToorError(
                    f"{self._archive} holds the folder {'/'.join(steps)}, and another entry whose name is "
                    "the same to this disk, perhaps but for its case. Rename one of them, and pack it again."
                )
            folder.mkdir(exist_ok=True)
            self._folders[steps] = folder
        return self._folders[steps]

    def _target(self, name: str) -> Path:
        """The disk decides which names are taken, as only some disks tell upper from lower case."""
        steps = self._steps(name) or ("unnamed",)
        target = first = self._folder(steps[:-1]) / steps[-1]
        while self._keeps_all and target.exists():
            self._namesakes[steps] += 1
            target = first.with_name(f"{first.stem} ({self._namesakes[steps] + 1}){first.suffix}")
        self._files[steps] = str(target)
        return target

    def write(self, name: str, content: IO[bytes]) -> None:
        with content, self._target(name).open("wb") as file:
            shutil.copyfileobj(content, file)

    def repeat(self, name: str, earlier: str) -> None:
        """A hard link is how tar stores a file a second time."""
        if (original := self._files.get(self._steps(earlier))) is None:
            self.leave_out(name)
        elif self._steps(name) != self._steps(earlier):  # tar links a file that it is given twice to itself.
            self.limits.add(0, Path(original).stat().st_size)
            shutil.copyfile(original, self._target(name))

    def leave_out(self, name: str) -> None:
        self._special.append(name)

    def warnings(self) -> list[str]:
        found = []
        if self._special:
            found.append(
                f"Unpacking left out {len(self._special):,} link(s) or special file(s), "
                f"such as {self._special[0]}."
            )
        if self._namesakes:
            steps = next(iter(self._namesakes))
            found.append(
                f"{self._namesakes.total():,} entries have the name of an earlier one, such as "
                f"{'/'.join(steps)}. All are kept, and the later ones have a number after their name."
            )
        return found
