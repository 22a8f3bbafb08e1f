import configparser
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parent.parent


def test_every_data_file_is_declared_for_the_wheel():
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg")
    declared = {
        path
        for package, pattern in config["options.package_data"].items()
        for path in (ROOT / package.replace(".", "/")).glob(pattern)
    }
    files = {path for path in ROOT.glob("toor_tf/**/*.*") if path.suffix not in (".py", ".pyc")}
    assert files == declared


def test_the_constraints_pin_every_requirement_within_its_range():
    config = configparser.ConfigParser()
    config.read(ROOT / "setup.cfg")
    extras = config["options.extras_require"]
    lines = "\n".join([config["options"]["install_requires"], extras["test"], extras["lint"]]).splitlines()
    pins = dict(line.split("==") for line in (ROOT / "constraints.txt").read_text().splitlines())
    for wanted in map(Requirement, filter(None, lines)):
        pin = pins.get(canonicalize_name(wanted.name))
        assert pin and pin in wanted.specifier, f"{wanted} needs a new pin; see CONTRIBUTING.md."
