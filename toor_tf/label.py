"""Serves a page on which you label a pool of images, and see the ranking follow each answer.

  python -m toor_tf.label --labeled=DIR --unlabeled=DIR
  python -m toor_tf.label --unlabeled=DIR                  (name the classes in the page)
  python -m toor_tf.label --unlabeled=DIR --classes=deer,fox --words      (find them by their names)

Each answer is saved in one CSV file, which names the project. That remembers its images, so later the command
needs no flag. It takes the flags of `train` too, and the page's train button passes them on.
"""

import os
import signal
import sys
import threading
import time
import webbrowser

from absl import flags

from toor_tf.cli import command
from toor_tf.cli.settings_flags import define_project_flags, warn_of_outdated
from toor_tf.cli.tensorflow_startup import load_tensorflow

_settings = define_project_flags()
_PORT = flags.DEFINE_integer(
    "port", None, "0 takes a free one. Default: 8667, if that is free.", lower_bound=0, upper_bound=65535
)
_BROWSER = flags.DEFINE_bool("browser", True, "Open the page in the default browser.")
_COMMON_FLAGS = {
    "Images and answers": ("labeled", "unlabeled", "answers"),
    "Names": ("classes", "words"),
    "The page": ("port", "browser"),
    "Features": ("backbone", "cache_dir"),
}
_SECONDS_TO_OPEN = 0.5  # A mistyped path fails sooner, and then no browser opens.


def _browser_opener(address: str) -> threading.Timer | None:
    """Without a desktop, Python would start a text browser in this terminal."""
    has_desktop = sys.platform != "linux" or any(
        map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))
    )
    if not (_BROWSER.value and has_desktop):
        return None
    opener = threading.Timer(_SECONDS_TO_OPEN, webbrowser.open, [address])
    opener.daemon = True
    opener.start()
    return opener


def main(_: list[str]) -> None:
    from toor_tf.project.opening import checked_settings, open_workspace
    from toor_tf.project.page.server import PageServer
    from toor_tf.project.page.session import Session

    given = checked_settings(_settings())
    load_tensorflow()  # This only prepares for a quiet start, in case an image is not in the cache.

    session = Session()
    address = PageServer(session, _PORT.value).address
    print(f"Label at {address}", flush=True)
    opener, started = _browser_opener(address), time.monotonic()
    try:
        session.open(lambda: open_workspace(given))
    except Exception:
        if opener:
            opener.cancel()
        is_opening = bool(opener) and time.monotonic() - started >= _SECONDS_TO_OPEN
        session.wait_until_failure_is_shown(page_expected=is_opening)
        raise

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        print(
            f"Answers are saved in {session.workspace.answers.path} as you give them. Ctrl-C stops.",
            flush=True,
        )
        session.keep_ranking()
    except KeyboardInterrupt:
        count = session.workspace.answers.labels.num_answers
        print(f"\n{count:,} answer(s) are saved. The same command goes on from there.")
        warn_of_outdated(session.workspace)
    finally:
        session.stop()


if __name__ == "__main__":
    command.run(main, common_flags=_COMMON_FLAGS)
