import configparser
from pathlib import Path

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
