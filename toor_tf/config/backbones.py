"""The grammar of --backbone."""

import re
from pathlib import Path
from typing import Literal, NamedTuple

from toor_tf.errors import ToorError


class BackboneName(NamedTuple):
    kind: Literal["wrn", "convnet", "application", "file"]
    numbers: tuple[int, ...] = ()

    @property
    def built_in(self) -> bool:
        return self.kind in ("wrn", "convnet")


def parse_backbone(name: str) -> BackboneName:
    if Path(name).suffix == ".keras":
        return BackboneName("file")
    if match := re.fullmatch(r"wrn-(\d+)-([1-9]\d*)", name):
        depth, width = map(int, match.groups())
        if depth < 10 or depth % 6 != 4:
            raise ToorError(f"--backbone={name}: a wide ResNet's depth is 10, 16, 22, 28 and so on.")
        return BackboneName("wrn", (depth, width))
    if match := re.fullmatch(r"convnet-([1-9]\d*)", name):
        return BackboneName("convnet", (int(match[1]),))
    if not name.isidentifier():
        raise ToorError(
            f"--backbone={name} is unknown. Use wrn-DEPTH-WIDTH, convnet-WIDTH, "
            "a keras.applications name or a .keras file."
        )
    return BackboneName("application")
