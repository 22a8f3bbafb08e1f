"""Serves a page on which you label a pool of images, and see the ranking follow each answer.

  python -m toor_tf.label --labeled=DIR --unlabeled=DIR
  python -m toor_tf.label --unlabeled=DIR                  (name the classes in the page)

Each answer is saved in one CSV file, which `train --answers` takes. The same command goes on where you left
off. It takes the flags of `train` too, and the page's train button passes them on.
"""

import dataclasses
import os
import signal
import sys
import threading
import time
import webbrowser

from absl import flags

from toor_tf.cli import command
from toor_tf.cli.settings_flags import define_settings_flags
from toor_tf.cli.tensorflow_startup import load_tensorflow
from toor_tf.errors import ToorError

_settings = define_settings_flags()
flags.FLAGS["answers"].help = "The CSV file that answers are saved in; made if missing. Default: answers.csv."
_PORT = flags.DEFINE_integer(
    "port", None, "0 takes a free one. Default: 8667, if that is free.", lower_bound=0, upper_bound=65535
)
_BROWSER = flags.DEFINE_bool("browser", True, "Open the page in the default browser.")
_COMMON_FLAGS = {
    "Images and answers": ("labeled", "unlabeled", "answers"),
    "The page": ("port", "browser"),
    "Features": ("backbone", "cache_dir"),
}
_SECONDS_TO_OPEN = 0.5  # A mistyped path fails sooner, and then no browser opens.
_SECONDS_TO_SHOW_ERROR = 1.5


def _open_in_browser(address: str) -> None:
    """Without a desktop, Python would start a text browser in this terminal."""
    if sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))):
        opener = threading.Timer(_SECONDS_TO_OPEN, webbrowser.open, [address])
        opener.daemon = True
        opener.start()


def main(_: list[str]) -> None:
    from toor_tf.labeling.page.server import PageServer
    from toor_tf.labeling.page.session import Session
    from toor_tf.labeling.workspace import checked_settings, open_workspace

    files = tuple(flags.FLAGS["answers"].value or ["answers.csv"])  # A comma here is part of the name.
    settings = checked_settings(dataclasses.replace(_settings(), answers=files))
    load_tensorflow()  # This only prepares for a quiet start, in case an image is not in the cache.
    session = Session()
    address = PageServer(session, _PORT.value).address
    print(f"Label at {address}", flush=True)
    if _BROWSER.value:
        _open_in_browser(address)
    try:
        session.open(lambda: open_workspace(settings))
    except (ToorError, OSError):
        if session.visited:  # Let the page fetch the message before the command ends.
            time.sleep(_SECONDS_TO_SHOW_ERROR)
        raise
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        print(f"Answers are saved in {settings.answers[0]} as you give them. Ctrl-C stops.", flush=True)
        session.keep_ranking()
    except KeyboardInterrupt:
        count = session.workspace.answers.labels.num_answers
        print(f"\n{count:,} answer(s) are saved. The same command goes on from there.")
    finally:
        session.stop()


if __name__ == "__main__":
    command.run(main, common_flags=_COMMON_FLAGS)
