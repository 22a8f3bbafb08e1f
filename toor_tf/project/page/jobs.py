"""Work that the page starts and then watches: sorting into folders, and training."""

import dataclasses
import os
import re
import subprocess
import threading
import time
from collections.abc import Callable
from typing import Literal, NamedTuple

from toor_tf.errors import ToorError
from toor_tf.progress import reporting_to
from toor_tf.project.workspace import Workspace
from toor_tf.shell import child_command

_MOST_LINES = 200
_IN_THE_PAGE = {  # What the flags that sorting names in its errors are called there.
    "--sort_into=": "",
    "Give another --sort_into": "Give another folder",
    "--sort_into": "The folder",
    "--link": "“Links, to save space”",
    "--keep_folders": "“Keep sub-folders”",
    "--images": "the pool",
    "--unlabeled": "the pool",
    "--labeled": "the labeled images",
    "--validation": "the validation images",
    "--test": "the test images",
}


class Step(NamedTuple):
    description: str
    done: int = 0
    total: int = 0  # 0 where there is no telling how long it takes.


@dataclasses.dataclass
class Job:
    status: Literal["running", "done", "failed"] = "running"
    done: int = 0
    total: int = 0
    lines: list[str] = dataclasses.field(default_factory=list)
    path: str = ""  # The folder that was sorted into.
    ended: float = 0.0


def _in_the_pages_words(message: str) -> str:
    return re.sub(rf"(?<!\S)(?:{'|'.join(_IN_THE_PAGE)})", lambda flag: _IN_THE_PAGE[flag[0]], message)


class Jobs:
    """Runs one job of each kind at a time, and keeps the last for the page to show."""

    def __init__(self) -> None:
        self.latest: dict[str, Job] = {}
        self._starting = threading.Lock()
        self._process: subprocess.Popen[str] | None = None

    def _start(self, kind: str, work: Callable[[Job], bool]) -> None:
        with self._starting:
            if kind in self.latest and self.latest[kind].status == "running":
                raise ToorError("That is running already. Wait until it has finished.")
            job = Job()
            self.latest = self.latest | {kind: job}

        def run() -> None:
            succeeded = False
            try:
                succeeded = work(job)
            except (ToorError, OSError) as error:
                job.lines = [*job.lines, _in_the_pages_words(str(error))]
            finally:
                job.ended = time.time()
                job.status = "done" if succeeded else "failed"

        threading.Thread(target=run, daemon=True).start()

    def sort(self, workspace: Workspace, folder: str, **options: bool) -> None:
        def work(job: Job) -> bool:
            def listen(_: str, done: int, total: int) -> None:
                job.done, job.total = done, total

            with reporting_to(listen):
                result = workspace.sort(folder, **options)
            job.lines, job.path = [result.summary], str(result.folder)
            return True

        self._start("sort", work)

    def train(self, workspace: Workspace) -> None:
        """Runs the train command itself, so that TensorFlow stays out of the page's process."""
        line = [*child_command("train"), *workspace.training_settings().as_flags()]

        def work(job: Job) -> bool:
            with subprocess.Popen(
                line,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                encoding="utf-8",
                errors="replace",
                env=os.environ | {"PYTHONIOENCODING": "utf-8", "PYTHONUNBUFFERED": "1"},
            ) as process:
                self._process = process
                for text in process.stdout or ():
                    job.lines = [*job.lines, text.rstrip()][-_MOST_LINES:]
            return process.returncode == 0

        self._start("train", work)

    def stop(self) -> None:
        """Ends a run that is still going. The same command resumes it."""
        if self._process:
            self._process.terminate()
