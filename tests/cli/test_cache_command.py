import filelock

DIGEST = "0123456789abcdef"
OURS = [
    f"images/v1-8px-{DIGEST}/pixels",
    f"embeddings/v1-{DIGEST * 2}-mixed_bfloat16/1-a",
    f"indexes/v1-{DIGEST * 2}/a",
]
KEPT = [
    f"backbones/{DIGEST * 2}/own.keras",
    f"archives/v1-{DIGEST}/busy",
    "images/holiday/photo.jpg",
    "notes.txt",
]


def test_the_cache_is_measured_and_only_what_is_ours_and_idle_is_cleared(commands, tmp_path):
    for name in OURS + KEPT:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(bytes(2000))
    shown = commands.run("__main__", "cache", cache_dir=".", cwd=tmp_path).stdout
    assert "holds 10.0 kB" in shown and "python -m toor_tf.cache --clear --cache_dir=." in shown
    with filelock.FileLock(tmp_path / f"archives/v1-{DIGEST}.lock"):
        cleared = commands.run("cache", "--clear", cache_dir=".", cwd=tmp_path).stdout
    assert "Freed 6.0 kB." in cleared and "1 folder(s) stay" in cleared
    assert [name for name in OURS + KEPT if (tmp_path / name).exists()] == KEPT
