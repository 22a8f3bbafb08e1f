"""The labeling page, in a real browser with a small laptop's screen."""

import csv
import errno
import os
import shutil
import threading
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from toor_tf.errors import ToorError
from toor_tf.labeling.answer_sheet import AnswerSheet
from toor_tf.progress import Progress

pytestmark = pytest.mark.xdist_group("browser")
expect.set_options(timeout=30_000)
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path and os.environ.get("CI") != "true":
        pytest.skip("Chromium is not installed. On Debian: apt-get install chromium")
    assert path, "CI must have Chromium."
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


class Tab:
    def __init__(self, page, address):
        self.page, self.root = page, address.replace("?token=", "") + "/"
        page.goto(address)

    def shows(self, title):
        expect(self.page.locator("#view:not([inert])").get_by_role("heading").first).to_contain_text(title)
        return self

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
        return self

    def name(self, text):
        """Types into the dialog that asks for a class."""
        expect(self.page.get_by_role("combobox")).to_be_focused()
        self.page.keyboard.insert_text(text)
        return self.press("Enter")

    def has_saved(self, count):
        expect(self.page.locator("#saved")).to_have_text(f"{count} answer{'s' * (count != 1)} saved")
        return self

    def path_of(self, image):
        return self.page.request.get(f"{self.root}images/{image}").json()["path"]

    @property
    def asked(self):
        return self.page.get_attribute(".question .frame img", "data-id")

    def answer(self, *keys, name=None):
        """Returns the path of the image that was answered, once the next one shows."""
        image = self.asked
        self.press(*keys)
        if name:
            self.name(name)
        expect(self.page.locator(f".question .frame img[data-id='{image}']")).to_have_count(0)
        return self.path_of(image)

    def tiles(self):
        return [self.path_of(tile.get_attribute("data-id")) for tile in self.page.locator(".tile").all()]

    def class_names(self):
        return self.page.locator("#classes b")

    def fits_the_screen(self):
        parts = self.page.locator("header :is(a, button), main :is(footer, .actions, .grid, .heading) > *")
        boxes = parts.evaluate_all("all => all.map(each => each.getBoundingClientRect().toJSON())")
        return max(box["right"] for box in boxes) <= 1280 and max(box["bottom"] for box in boxes) <= 600


@pytest.fixture
def open_tab(browser, serve):
    """Any error in a script, any alert, and any request to another address fails the test."""
    context, faults = browser.new_context(viewport={"width": 1280, "height": 600}), []

    def open_it(server):
        page, site = context.new_page(), server.address.partition("?")[0]
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("request", lambda request: request.url.startswith(site) or faults.append(request.url))
        page.on("console", lambda message: "Content Security" in message.text and faults.append(message.text))
        return Tab(page, server.address)

    yield open_it
    context.close()
    assert faults == []


def test_suggestions_are_answered_skipped_and_undone_by_key(serve, open_tab, saved):
    tab = open_tab(serve()).shows("What is this?")
    assert tab.fits_the_screen()
    guess = tab.page.inner_text(".choice.guess b")
    expected = {tab.answer("Enter"): guess, tab.answer("3"): "red", tab.answer("u"): "unknown"}
    skipped = tab.answer("s")
    expected |= {tab.answer("/", name="gre"): "green", tab.answer("n", name="red sky"): "red sky"}
    assert saved() == expected and skipped not in expected
    expect(tab.class_names()).to_have_text(["blue", "green", "red", "red sky", "unknown"])

    tab.press("z").has_saved(4).shows("What is this?")
    assert tab.answer("1") == list(expected)[-1] and list(saved().values())[-1] == "blue"
    assert len({tab.answer("u") for _ in range(10)} - {*expected, skipped}) == 10  # Into the next batch.
    tab.page.reload()
    tab.has_saved(15)


def test_a_screenful_is_confirmed_with_the_wrong_ones_struck_out(serve, open_tab, photos, saved):
    tab = open_tab(serve()).shows("What is this?").press("r").shows("blue").press(".").shows("green")
    paths, tiles = tab.tiles(), tab.page.locator(".tile")
    assert len(paths) == 32 and set(paths[:20]) <= set(photos.of("green")) and tab.fits_the_screen()
    tab.press("ArrowRight", "Space", "ArrowDown", "3")
    tiles.nth(4).click()
    expected = {
        path: label.rpartition(", ")[2]
        for path, label in zip(
            paths, tiles.evaluate_all("all => all.map(each => each.ariaLabel)"), strict=True
        )
    }
    assert [expected[paths[at]] for at in (0, 1, 4, 9)] == ["green", "unknown", "unknown", "red"]

    tab.press("o")
    expect(tab.page.locator(".viewer .path")).to_have_text(paths[4])
    tab.press("m").shows("More like this")
    assert tab.tiles()[0] == paths[4] and {photos.truth[path] for path in tab.tiles()[:8]} == {"green"}
    assert saved() == {}
    tab.press("Escape").shows("green").press("Enter").has_saved(32)
    assert saved() == expected

    expect(tab.page.locator(".position")).not_to_contain_text("1 to 32 of")
    tab.shows("green").page.get_by_role("link", name="Near misses").click()
    expect(tab.page.locator(".position")).to_contain_text("Near misses 1 to 32")
    expect(tab.page.get_by_role("checkbox", checked=True)).to_have_count(0)
    assert not set(tab.tiles()) & set(paths)


def test_a_pool_alone_gets_its_classes_from_a_group(serve, open_tab, saved):
    tab = open_tab(serve(labeled=None)).shows("What are you looking for?").press("Enter").shows("A group of")
    struck, *named = tab.tiles()
    tab.press("Space", "Enter").name("discs").has_saved(len(named)).shows("What else is in the pool?")
    assert saved() == dict.fromkeys(named, "discs") and struck not in saved()
    tab.press("r").shows("discs")


def test_classes_are_added_renamed_and_merged_and_their_names_stay_text(serve, open_tab, open_project):
    tab = open_tab(serve()).shows("What is this?")
    tab.page.get_by_role("button", name="Add a class").click()
    tab.name(MARKUP).shows(f"{MARKUP} has no images yet").press("a").shows("What is this?").answer("4")
    tab.page.get_by_role("link", name="blue").first.click()
    for old, new in (("blue", "a&b=#c"), ("a&b=#c", MARKUP)):
        tab.shows(old).page.get_by_role("button", name="Rename or merge").press("Enter")
        tab.name(new).shows(new)
    assert open_project().classes == (MARKUP, "green", "red")
    tab.press("z").shows("a&b=#c")
    expect(tab.class_names()).to_have_text(["a&b=#c", "green", "red", MARKUP, "unknown"])
    tab.press("t").shows("How many").page.get_by_role("rowheader", name=MARKUP).wait_for()
    assert tab.fits_the_screen()


def test_a_doubtful_label_is_kept_or_corrected(serve, open_tab, photos, answers, saved):
    given = photos.say([path for name in ("red", "green", "blue") for path in photos.of(name)[1:13]])
    wrong = {photos.of("red")[20]: "blue", photos.of("green")[20]: "red"}
    answers.write_text("path,label\n" + "".join(f"{path},{name}\n" for path, name in (given | wrong).items()))
    tab = open_tab(serve()).shows("What is this?")
    expect(tab.page.locator(".badge")).to_have_text("2")
    kept = tab.press("d").shows("Is this label right?").answer("Enter")
    (corrected,) = set(wrong) - {kept}
    tab.answer("/", name=photos.truth[corrected])
    assert saved() == given | wrong | photos.say([corrected])
    tab.page.reload()
    tab.shows("No label is in doubt")


def test_blind_checks_give_counts_by_a_column_of_the_manifest(
    serve, open_tab, open_project, photos, tmp_path
):
    pool = [path for path in photos.truth if path.startswith(str(photos.pool))]
    rows = [
        f"{path},secret,{MARKUP if at % 2 else 'B'},2026-0{1 + at % 3}-15\n" for at, path in enumerate(pool)
    ]
    (manifest := tmp_path / "pool.csv").write_text("path,label,site,date\n" + "".join(rows))
    tab = open_tab(serve(unlabeled=manifest)).shows("What is this?").press("c").shows("Check a random sample")
    project, keys = open_project(unlabeled=manifest), {"blue": "1", "green": "2", "red": "3"}
    order = project.checks(14)
    assert tab.fits_the_screen() and not tab.page.locator(".guess").count()
    asked = [tab.answer("s"), *(tab.answer(keys.get(photos.truth[path], "u")) for path in order[1:])]
    assert asked == order

    tab.press("t").shows("How many")
    counts = project.counts()
    expect(tab.page.locator("tbody tr").first).to_contain_text(f"{counts['low'][0]} to {counts['high'][0]}")
    expect(tab.page.locator(".heading")).to_contain_text("202 images, 200 of them distinct")
    expect(tab.page.get_by_role("option")).to_have_text(
        ["The whole pool", "By folder", "By site", "By date, by month", "By date"]
    )
    tab.page.get_by_label("Parts").select_option("site")
    expect(tab.page.get_by_role("rowheader")).to_contain_text([MARKUP, "B"])
    with tab.page.expect_download() as download:
        tab.page.get_by_role("link", name="Download").click()
    with Path(download.value.path()).open(encoding="utf-8") as file:
        assert [int(row["high"]) for row in csv.DictReader(file)] == project.counts("site")["high"]
    assert project.counts("date, by month")["part"][::3] == ["2026-01", "2026-02", "2026-03"]
    tab.page.get_by_label("Parts").press("e")  # The list has the focus after a choice, and passes keys on.
    tab.shows("Take it with you")


def test_a_failed_save_shows_and_the_image_stays(serve, open_tab, monkeypatch, saved):
    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    tab = open_tab(serve()).shows("What is this?")
    image = tab.asked
    with monkeypatch.context() as patch:
        patch.setattr(AnswerSheet, "write", full_disk)
        tab.press("1")
        expect(tab.page.get_by_role("alert")).to_contain_text("Free some space")
    assert tab.asked == image and saved() == {} and tab.page.inner_text("#saved") == "No answers yet"
    assert {tab.answer("1"): "blue"} == saved()
    expect(tab.page.get_by_role("alert")).to_be_hidden()
    tab.page.context.set_offline(True)
    tab.press("1")
    expect(tab.page.get_by_role("alert")).to_contain_text("does not answer")


def test_two_tabs_keep_each_others_answers(serve, open_tab, saved):
    server = serve()
    one, other = (open_tab(server).shows("What is this?") for _ in range(2))
    other.answer("s")
    first, second = one.answer("1"), other.answer("2")
    assert saved() == {first: "blue", second: "green"}
    one.press("z").has_saved(1)
    assert saved() == {second: "green"}


def test_the_first_view_shows_progress_and_then_the_page_or_the_failure(serve, open_tab):
    go_on = threading.Event()

    def embed(error=None):
        Progress(200, "Embedding", "images").advance(50)
        go_on.wait(60)
        if error:
            raise error

    tab, failing = open_tab(serve(embed)), open_tab(serve(lambda: embed(ToorError("No image is readable."))))
    try:
        expect(tab.page.locator("#opening")).to_contain_text("50 of 200")
    finally:
        go_on.set()
    tab.shows("What is this?")
    expect(failing.page.locator("#opening")).to_contain_text("No image is readable.")


def test_a_pool_from_another_source_and_stray_rows_are_mentioned(serve, open_tab, answers):
    answers.write_text("path,label\n/gone/1.png,red\n")
    tab = open_tab(serve(pool_source="other")).shows("What is this?")
    expect(tab.page.locator(".notice")).to_contain_text(["another source", "match no image"])
    assert tab.fits_the_screen()


def test_a_class_that_collapses_is_pointed_out(serve, open_tab, open_project, photos):
    tab = open_tab(serve()).shows("What is this?")
    open_project().answer(dict.fromkeys(photos.of("green")[:32], "unknown"))
    expect(tab.page.locator("#advice")).to_contain_text("green fell from")


def test_the_buttons_sort_and_train(serve, open_tab, open_project, photos, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]))
    tab = open_tab(serve(run_dir=tmp_path / "run", export_dir=tmp_path / "model")).shows("What is this?")
    tab.answer("n", name="sun")
    tab.press("e").shows("Take it with you").page.get_by_role("button", name="Train and export").click()
    for folder, outcome in (
        (photos.pool / "inside", "That failed"),
        (tmp_path / "sorted", "Copied 202 images"),
    ):
        tab.page.get_by_label("Folder", exact=True).fill(str(folder))
        tab.press("Enter")
        expect(tab.page.locator("[data-job=sort]")).to_contain_text(outcome)
    with tab.page.expect_download() as download:
        tab.page.get_by_role("link", name="Download pool.csv").click()
    expect(tab.page.locator("[data-job=train] b")).to_have_text("✓ Done", timeout=300_000)
    tab.page.locator("[data-job=train] pre").scroll_into_view_if_needed()
    expect(tab.page.locator("[data-job=train]").get_by_text("report.html")).to_be_in_viewport()
    assert Path(download.value.path()).read_bytes() == (tmp_path / "run" / "pool.csv").read_bytes()
    assert (tmp_path / "model" / "1" / "saved_model.pb").exists()
    assert len(list((tmp_path / "sorted" / "red").iterdir())) == open_project().pool_table()["answer"].count(
        "red"
    )
