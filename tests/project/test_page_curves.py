"""The page's view of precision against recall, in a real browser."""

import pytest
from playwright.sync_api import expect

from tests.project.test_page import MARKUP, browser, open_tab  # noqa: F401 (two are fixtures)

pytestmark = pytest.mark.xdist_group("browser")


def test_a_point_is_chosen_on_the_curves_and_comes_with_its_command(serve, open_tab, open_project, photos):  # noqa: F811
    tab = open_tab(serve()).shows("What is this?").press("v").shows("The curves need checks")
    tab.says("at least 14 for 80%, 29 for 90%, 59 for 95%", ".nothing")
    project = open_project()
    project.answer(photos.say(project.checks(80)))
    project.rename("red", MARKUP)
    expect(tab.class_names().filter(has_text=MARKUP)).to_have_count(1)
    page = tab.shows("Miss less").says(" checks, with 95% intervals", ".heading").page
    expect(page.locator(".curve h2")).to_contain_text(["Any class", MARKUP, "blue", "green"])
    command, slider = page.locator(".shipping .command"), page.get_by_role("slider")
    recall = page.get_by_role("region", name="Any class").locator("[data-rate=Recall] b")
    assert "train" in command.inner_text() and "--keep_known" not in command.inner_text()
    assert tab.fits_the_screen()

    slider.fill("6")
    tab.says("with 95% confidence, that it keeps 30%", ".assurance").says("--keep_known=0.3", ".shipping")
    strict = int(recall.inner_text().rstrip("%"))
    slider.press("End")
    slider.press("ArrowLeft")
    tab.says("no guarantee", ".caveat").says("299 test images", ".caveat")
    assert 30 <= strict < int(recall.inner_text().rstrip("%"))
    page.get_by_label("Format").select_option("ONNX")
    page.reload()
    tab.shows("Miss less").says("export --keep_known=0.99 --format=onnx --output=model.onnx", ".shipping")

    page.locator(".plot svg").first.click(position={"x": 10, "y": 10})
    tab.says("--keep_known=0.05", ".shipping")
    page.get_by_label("The model's own cut").check()
    expect(command).not_to_contain_text("--keep_known")
