import pytest

pytestmark = pytest.mark.xdist_group("transferred")


def test_the_shards_tables_join_into_the_whole_and_they_sort_into_one_folder(
    transferred, commands, read_table, tmp_path
):
    given = {"model": transferred.model, "images": transferred.home / "pool", "output": "out.csv"}
    jobs = [
        commands.start("predict", shard=f"{number}/2", sort_into="sorted", cwd=tmp_path, **given)
        for number in range(2)
    ]
    assert [commands.finish(job).returncode for job in jobs] == [0, 0]
    parts = [read_table(tmp_path / f"out-0000{number}-of-00002.csv") for number in range(2)]
    assert [len(part) for part in parts] == [60, 60]
    whole = [(name, row["answer"]) for name, row in transferred.pool.items()]
    assert [(row["image"], row["answer"]) for part in parts for row in part] == whole
    assert {(path.name, path.parent.name) for path in tmp_path.glob("sorted/*/*")} == set(whole)

    assert commands.run("predict", shard="0/200", cwd=tmp_path, **given).returncode == 0
    assert read_table(tmp_path / "out-00000-of-00200.csv") == []
