import pytest

from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.storage.run_folder import RunFolder, RunRecord


def record(seed=0, labeled="/photos", digest="a"):
    return RunRecord(Settings(labeled=labeled, seed=seed), ("cat", "dog"), {"labeled images": digest})


@pytest.mark.parametrize(
    ("other", "flag_file_helps"),
    [(record(digest="b"), False), (record(seed=1), True), (record(labeled="/others", digest="b"), True)],
)
def test_the_flag_file_is_advised_only_where_it_would_help(tmp_path, monkeypatch, other, flag_file_helps):
    monkeypatch.setattr(RunFolder, "read_record", lambda _: record())
    (tmp_path / "run.json").touch()
    with pytest.raises(ToorError, match="holds another run") as refusal:
        RunFolder(tmp_path).check_belongs_to(other)
    assert ("--flagfile" in str(refusal.value)) == flag_file_helps
