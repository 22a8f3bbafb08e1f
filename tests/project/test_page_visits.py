"""Counts of visits and their plots, in the page, from Python and from the command."""

import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.project.test_page import browser, open_tab  # noqa: F401 (they are fixtures)
from toor_tf.project import check_sets
from toor_tf.project.activity import Panel, Series
from toor_tf.training.report.count_plot import write_plot

pytestmark = pytest.mark.xdist_group("browser")
ODD_NAME = r"$\red$ <b>"


def say(paths):
    """The scenes of the first eight hours are red."""
    return {path: "red" if int(Path(path).name[:2]) < 8 else "unknown" for path in paths}


@pytest.fixture
def project(open_project, bursts):
    return open_project(unlabeled=bursts)


def test_checks_from_python_go_on_with_other_frames_of_their_visits(project, monkeypatch):
    monkeypatch.setattr(check_sets, "_SET", 6)
    order = project.checks(48)
    project.answer(first := say(order[:6]))
    met = [Path(path).name[:2] for path, name in first.items() if name == "red"]
    alone = {scene for scene in met if met.count(scene) == 1}
    others = project.checks(3 * len(alone))
    assert alone and {Path(path).name[:2] for path in others} == alone and not set(others) & set(first)


def test_the_page_counts_and_plots_visits(project, serve, open_tab, bursts):  # noqa: F811
    project.answer(say(project.checks(48)))
    project.rename("red", ODD_NAME)
    counts = project.counts("hour")
    assert counts["hour"][::3] == [f"{hour:02}" for hour in range(12)] and counts["class"][0] == ODD_NAME
    assert (
        counts["estimate"][::3] == [4] * 8 + [0] * 4 and counts["visits_estimate"][::3] == [1] * 8 + [0] * 4
    )

    tab = open_tab(serve(unlabeled=bursts))
    expect(tab.class_names().first).to_be_visible()
    tab.press("t").shows("How many")
    cells = tab.page.get_by_role("row", name=ODD_NAME).get_by_role("cell")
    expect(cells).to_contain_text(["exactly 8", "exactly 32"])
    plot = tab.page.get_by_role("img", name=f"{ODD_NAME}: visits by hour")
    expect(plot.locator("circle")).to_have_count(12)
    expect(plot.locator("title").nth(7)).to_have_text("07: exactly 1 visit. The model finds 1.")
    tab.page.get_by_label("Parts").select_option("date")
    expect(tab.page.locator(".parts tbody th")).to_contain_text("2026-05-0148 images, 12 visits")


def test_the_command_replaces_its_own_plot_and_no_other_image(project, forked_commands, bursts, tmp_path):
    def plotted(name):
        return forked_commands.run("count", cwd=tmp_path, output=name, threads=1)

    project.answer(say(project.checks(48)))
    project.rename("red", ODD_NAME)
    write_plot(plot := tmp_path / "activity.png", [Panel("hour", "visits", ["00"], [Series("a", [], 1)])])
    earlier = plot.read_bytes()
    assert "exactly 8" in plotted("activity.png").stdout
    assert plot.read_bytes().startswith(b"\x89PNG") and plot.read_bytes() != earlier
    shutil.copy(bursts / "00-0.png", tmp_path / "mine.png")
    assert "would overwrite an image" in plotted("mine.png").stderr
