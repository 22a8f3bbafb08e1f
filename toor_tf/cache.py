"""Shows how much space the cache takes, or clears it.

  python -m toor_tf.cache
  python -m toor_tf.cache --clear

Clearing loses no run, model or answer. It costs only time, as images are decoded and embedded again.
"""

from absl import flags

from toor_tf.cli import command
from toor_tf.cli.cache_contents import PARTS, clear, size_of, size_text
from toor_tf.config.local_paths import refuse_urls
from toor_tf.errors import ToorError
from toor_tf.inputs.files.cache import cache_location
from toor_tf.shell import command_line

_CACHE_DIR = flags.DEFINE_string("cache_dir", None, "The cache's folder. Default: ~/.cache/toor_tf.")
_CLEAR = flags.DEFINE_bool("clear", False, "Delete all that can be made again.")
_ONLY = flags.DEFINE_enum(
    "only", None, [part.folder for part in PARTS], "Show or clear just this part, such as images."
)


def main(_: list[str]) -> None:
    refuse_urls(cache_dir=_CACHE_DIR.value)
    root = cache_location(_CACHE_DIR.value)
    if _CACHE_DIR.value and not root.is_dir():
        raise ToorError(f"--cache_dir={_CACHE_DIR.value} is no folder. Give the one that train was given.")
    parts = [part for part in PARTS if _ONLY.value in (None, part.folder)]
    sizes = [size_of(root, part) for part in parts]
    if _CLEAR.value:
        busy = sum(clear(root, part) for part in parts if part.can_be_made_again or _ONLY.value)
        before, sizes = sum(sizes), [size_of(root, part) for part in parts]
        print(f"Freed {size_text(max(before - sum(sizes), 0))}.")
        if busy:
            print(f"{busy} folder(s) stay, as another process is writing them or they can't be deleted.")
    print(f"The cache in {root} holds {size_text(sum(sizes))}{':' if any(sizes) else '.'}")
    for part, size in zip(parts, sizes, strict=True):
        if size:
            print(f"  {part.folder:<11}{size_text(size):>9}  {part.purpose}")
    if any(sizes) and not _CLEAR.value:
        print(
            f"To clear it: {command_line('cache', '--clear', cache_dir=_CACHE_DIR.value, only=_ONLY.value)}"
        )


if __name__ == "__main__":
    command.run(main)
