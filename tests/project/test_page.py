"""The labeling page, in a real browser with a small laptop's screen."""

import contextlib
import csv
import io
import json
import os
import re
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from toor_tf.errors import ToorError
from toor_tf.progress import Progress
from toor_tf.project.answers import Answers
from toor_tf.project.ranking import Ranker
from toor_tf.project.review import Doubt
from toor_tf.project.store import NotSaved
from toor_tf.project.workspace import Workspace

pytestmark = pytest.mark.xdist_group("browser")
expect.set_options(timeout=30_000)
MARKUP = "<img src=x onerror=alert(1)>"
KEYS = {"blue": "1", "green": "2", "red": "3"}
ANSWERABLE = ".question .frame img, .frames img, .tile > img, .viewer img"
PRESS_2 = "document.body.dispatchEvent(new KeyboardEvent('keydown', {key: '2', bubbles: true}))"
CLICK_CONFIRM = "document.querySelector('.screenful .primary').click()"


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

    def click(self, name, role="button"):
        self.page.get_by_role(role, name=name).first.click()
        return self

    def look(self):
        """Waits as long as a person needs to see the images."""
        self.page.wait_for_selector(f"#view:not([inert]) :is({ANSWERABLE})")
        expect(
            self.page.locator(f":is({ANSWERABLE}):not([data-state=seen], [data-state=failed])")
        ).to_have_count(0)
        return self

    def guess(self):
        self.page.wait_for_selector(".guess [data-state=seen]")
        return self.page.inner_text(".choice.guess b")

    def says(self, text, where="#toast"):
        expect(self.page.locator(where)).to_contain_text(text)
        return self

    def has_pending(self, count):
        pending = self.page.locator("#pending")
        return self.says(f"{count} mark", "#pending") if count else expect(pending).to_be_hidden() or self

    def review(self, name):
        self.page.locator("#classes").get_by_title(name, exact=True).click()
        return self.shows(name)

    def rename(self, name):
        return self.click("Rename or merge").name(name)

    def turn(self, *keys):
        """Presses keys that lead to another screenful, and waits for that."""
        grid = self.page.query_selector(".grid")
        self.press(*keys).page.wait_for_function("grid => !grid.isConnected", arg=grid)
        return self

    def on_next_image(self, script):
        """Runs it the moment that images have loaded and are drawn, however busy this computer is."""
        self.page.evaluate(f"""() => document.addEventListener("load", function act(event) {{
            const loading = document.querySelectorAll("[data-state=loading]");
            if (loading.length !== 1 || loading[0] !== event.target) return;
            document.removeEventListener("load", act, true);
            setTimeout(() => requestAnimationFrame(() => {script}));
        }}, true)""")
        return self

    @contextlib.contextmanager
    def holding(self, pattern):
        """Requests to these addresses get no reply until the block ends."""
        held = []
        self.page.route(pattern, lambda route: held.append(route))
        yield
        for route in held:
            route.continue_()
        self.page.unroute(pattern)

    def name(self, text):
        """Types into the dialog that asks for a class."""
        expect(self.page.get_by_role("combobox")).to_be_focused()
        self.page.keyboard.insert_text(text)
        return self.press("Enter")

    def has_saved(self, count):
        expect(self.page.locator("#saved")).to_have_text(
            f"{count} answer{'s' * (count != 1)} saved" if count else "No answers yet"
        )
        return self

    def path_of(self, image):
        return self.page.request.get(f"{self.root}images/{image}").json()["path"]

    @property
    def asked(self):
        return self.page.get_attribute(".question .frame img", "data-id")

    def answer(self, *keys, name=None):
        """Returns the path of the image that was answered, once the next one shows."""
        image = self.look().asked
        if keys == ("Enter",):
            self.guess()
        self.press(*keys)
        if name:
            self.name(name)
        expect(self.page.locator(f".question .frame img[data-id='{image}']")).to_have_count(0)
        return self.path_of(image)

    def tiles(self):
        return self.page.locator(".tile").evaluate_all("all => all.map(each => Number(each.dataset.id))")

    def paths(self):
        return [self.path_of(image) for image in self.tiles()]

    def ticks(self):
        return self.page.locator(".tile").evaluate_all("all => all.map(each => each.ariaChecked === 'true')")

    def keys_and_colours(self):
        rows = self.page.locator("#classes li").all()
        return {
            row.locator("b").inner_text(): (row.locator("kbd").inner_text(), row.get_attribute("style"))
            for row in rows
        }

    def class_names(self):
        return self.page.locator("#classes b")

    def fits_the_screen(self):
        parts = self.page.locator("header :is(a, button), main :is(footer, .actions, .grid, .heading) > *")
        boxes = parts.evaluate_all("all => all.map(each => each.getBoundingClientRect().toJSON())")
        size = self.page.viewport_size
        return all(box["right"] <= size["width"] and box["bottom"] <= size["height"] for box in boxes)


@pytest.fixture
def open_tab(browser, serve):
    """Any error in a script, any alert, and any request to another address fails the test."""
    context, faults = browser.new_context(viewport={"width": 1280, "height": 600}), []

    def open_it(server):
        page, site = context.new_page(), server.address.partition("?")[0]
        page.on("pageerror", faults.append)
        page.on("dialog", lambda box: box.accept() if box.type == "beforeunload" else faults.append(box))
        page.on("request", lambda request: request.url.startswith(site) or faults.append(request.url))
        page.on("console", lambda message: "Content Security" in message.text and faults.append(message.text))
        return Tab(page, server.address)

    yield open_it
    context.close()
    assert faults == []


def test_suggestions_are_answered_skipped_and_undone_by_key(serve, open_tab, saved):
    tab = open_tab(serve()).shows("What is this?")
    assert tab.fits_the_screen()
    guess = tab.guess()
    expected = {tab.answer("Enter"): guess, tab.answer("3"): "red", tab.answer("u"): "unknown"}
    skipped = tab.answer("s")
    expected |= {tab.answer("/", name="gre"): "green", tab.answer("n", name="red sky"): "red sky"}
    assert saved() == expected and skipped not in expected
    expect(tab.class_names()).to_have_text(["blue", "green", "red", "red sky", "unknown"])

    tab.press("z").has_saved(4).shows("What is this?")
    assert tab.answer("1") == list(expected)[-1] and list(saved().values())[-1] == "blue"
    later = {tab.answer("s") for _ in range(10)}  # Into the next batch.
    assert len(later - {*expected, skipped}) == 10
    tab.page.reload()
    tab.has_saved(5)


def test_a_screenful_is_confirmed_with_the_wrong_ones_struck_out(serve, open_tab, photos, saved):
    tab = open_tab(serve()).shows("What is this?").press("r").shows("blue").press(".").shows("green")
    paths, tiles = tab.paths(), tab.page.locator(".tile")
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
    assert tab.paths()[0] == paths[4] and {photos.truth[path] for path in tab.paths()[:8]} == {"green"}
    assert saved() == {}
    tab.press("Escape").shows("green").look().press("Enter").has_saved(32)
    assert saved() == expected

    expect(tab.page.locator(".position")).not_to_contain_text("1 to 32 of")
    tab.shows("green").page.get_by_role("link", name="Near misses").click()
    expect(tab.page.locator(".position")).to_contain_text("Near misses 1 to 32")
    expect(tab.page.get_by_role("checkbox", checked=True)).to_have_count(0)
    assert not set(tab.paths()) & set(paths)


def test_a_pool_alone_gets_its_classes_from_a_group(serve, open_tab, saved):
    tab = open_tab(serve(labeled=None)).shows("What are you looking for?").press("Enter").shows("A group of")
    struck, *named = tab.paths()
    tab.look().press("Space", "Enter").name("discs").has_saved(len(named)).shows("What else is in the pool?")
    assert saved() == dict.fromkeys(named, "discs") and struck not in saved()
    tab.has_pending(0).press("r").shows("discs")


def test_classes_are_added_renamed_and_merged_and_their_names_stay_text(serve, open_tab, open_project):
    tab = open_tab(serve()).shows("What is this?")
    tab.page.get_by_role("button", name="Add a class").click()
    tab.name(MARKUP).shows(f"{MARKUP} has no images yet").press("a").shows("What is this?").answer("4")
    tab.page.get_by_role("link", name="blue").first.click()
    for old, new in (("blue", "a&b=#c"), ("a&b=#c", MARKUP)):
        tab.shows(old).page.get_by_role("button", name="Rename or merge").press("Enter")
        tab.name(new)
        if new == MARKUP:
            tab.says(f"Merge a&b=#c into {MARKUP}?", ".ask").press("Enter")  # Enter alone declines.
            assert "a&b=#c" in open_project().classes
            tab.rename(new).page.get_by_role("button", name="Merge", exact=True).click()
        tab.shows(new)
    assert open_project().classes == (MARKUP, "green", "red")
    tab.press("z").shows("a&b=#c")
    expect(tab.class_names()).to_have_text(["a&b=#c", "green", "red", MARKUP, "unknown"])
    tab.press("t").shows("How many").page.get_by_role("rowheader", name=MARKUP).wait_for()
    assert tab.fits_the_screen()


def test_a_visit_is_asked_once_and_one_frame_can_differ(serve, open_tab, open_project, bursts, saved):
    tab = open_tab(serve(unlabeled=bursts)).shows("What is this?").says("4 frames", ".scope").look()
    frames = open_project(unlabeled=bursts).visit(tab.path_of(tab.asked))
    assert [Path(path).name for path in frames] == [f"{Path(frames[0]).name[:2]}-{n}.png" for n in "3210"]
    assert tab.fits_the_screen()
    tab.click("Frame 1").press("ArrowRight", " ").says("this frame only", ".scope")
    assert tab.answer("u") == frames[1] and saved() == {frames[1]: "unknown"}
    tab.says("unknown", ".frames").says("Frame 3 of a visit of 4. Your answer is for 3 frames", ".scope")
    tab.answer("3")
    assert saved() == dict.fromkeys(frames, "red") | {frames[1]: "unknown"}
    assert tab.path_of(tab.asked) not in frames
    tab.press("z").has_saved(1).says("3 frames", ".scope").says("unknown", ".frames")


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


def test_checks_give_counts_by_a_column_of_the_manifest(serve, open_tab, open_project, photos, tmp_path):
    pool = [path for path in photos.truth if path.startswith(str(photos.pool))]
    rows = [
        f"{path},secret,{MARKUP if at % 2 else 'B'},2026-0{1 + at % 3}-15\n" for at, path in enumerate(pool)
    ]
    (manifest := tmp_path / "pool.csv").write_text("path,label,site,date\n" + "".join(rows))
    tab = open_tab(serve(unlabeled=manifest)).shows("What is this?").press("c").shows("Check a random sample")
    project = open_project(unlabeled=manifest)
    assert tab.look().fits_the_screen()
    project.answer(photos.say(project.checks(14)))

    tab.press("t").shows("How many")
    counts = project.counts()
    expect(tab.page.locator("tbody tr").first).to_contain_text(f"{counts['low'][0]} to {counts['high'][0]}")
    tail = tab.page.locator("tbody tr").first.get_by_role("cell").nth(2)
    expect(tail).to_contain_text(f"{counts['tail_high'][0]}of {202 - counts['found_at_draw'][0]} images")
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
    tab.page.get_by_label("Second division").select_option("date, by month")
    expect(tab.page.get_by_role("rowheader")).to_have_count(6)
    tab.page.get_by_label("Parts").press("e")  # The list has the focus after a choice, and passes keys on.
    tab.shows("Take it with you")


def test_a_failed_save_shows_and_the_image_stays(serve, open_tab, monkeypatch, saved):
    def full_disk(*_, **__):
        raise NotSaved("Not saved. Free some space.")

    tab = open_tab(serve()).shows("What is this?").look()
    image = tab.asked
    with monkeypatch.context() as patch:
        patch.setattr(Answers, "answer", full_disk)
        tab.press("1")
        expect(tab.page.get_by_role("alert")).to_contain_text("Free some space")
    assert tab.asked == image and saved() == {} and tab.page.inner_text("#saved") == "No answers yet"
    assert {tab.answer("1"): "blue"} == saved()
    expect(tab.page.get_by_role("alert")).to_be_hidden()
    tab.look().page.context.set_offline(True)
    tab.press("1")
    expect(tab.page.get_by_role("alert")).to_contain_text("does not answer")


def test_two_tabs_keep_each_others_answers(serve, open_tab, saved):
    server = serve()
    one, other = (open_tab(server).shows("What is this?") for _ in range(2))
    other.answer("s")
    first, second = one.answer("1"), other.answer("2")
    assert saved() == {first: "blue", second: "green"}
    one.press("z").says("Undid")  # Its count was 1 already, if it had not heard of the other tab's answer.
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
    expect(tab.page.locator(".notice")).to_contain_text(["set aside", "another source"])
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
        (tmp_path / "sorted", "Done"),
    ):
        tab.page.get_by_label("Folder", exact=True).fill(str(folder))
        tab.press("Enter")
        expect(tab.page.locator("[data-job=sort]")).to_contain_text(outcome)
        assert "--" not in tab.page.inner_text("[data-job=sort]")  # The page has no flags.
    with tab.page.expect_download() as download:
        tab.page.get_by_role("link", name="Download pool.csv").click()
    expect(tab.page.locator("[data-job=train] b")).to_have_text("✓ Done", timeout=300_000)
    tab.says(f"predict --model={tmp_path / 'model'}", "[data-job=train]")
    with tab.page.expect_popup() as popup:
        tab.click("Open the report", "link")
    expect(popup.value.locator("#found")).to_contain_text("sun")
    assert Path(download.value.path()).read_bytes() == (tmp_path / "run" / "pool.csv").read_bytes()
    assert (tmp_path / "model" / "1" / "saved_model.pb").exists()
    assert len(list((tmp_path / "sorted" / "red").iterdir())) == open_project().pool_table()["answer"].count(
        "red"
    )

    open_project().answer({photos.of("red")[5]: "sun"})
    later = open_tab(serve(run_dir=tmp_path / "run", export_dir=tmp_path / "model"))  # As after a restart.
    for each in (tab, later.shows("What is this?").press("e")):
        expect(each.page.locator(".job b")).to_have_text(["Out of date"] * 2)
    expect(later.page.get_by_label("Folder", exact=True)).to_have_value(str(tmp_path / "sorted"))
    later.click(re.compile("^Sort$")).says("Done", "[data-job=sort]")
    assert len(list((tmp_path / "sorted").glob("*/*.png"))) == 202


# Nothing is answered unseen.


def test_a_second_click_or_key_does_not_answer_the_next_image(serve, open_tab, saved):
    tab = open_tab(serve()).shows("What is this?").look()
    tab.page.locator(".choice").first.dblclick(delay=100)
    tab.has_saved(1).look().on_next_image(PRESS_2).press("2").says("Not saved: the image had")
    tab.review("red").look().on_next_image(CLICK_CONFIRM).press("Enter").says("Not saved: the images had")
    assert len(saved()) == 34
    tab.press("c").shows("Check a random sample").look()
    tab.on_next_image(CLICK_CONFIRM).press("Enter").says("32 looked at", ".meter").look().has_saved(66)


def test_an_image_that_has_not_loaded_takes_no_answer(serve, open_tab, saved):
    tab = open_tab(serve()).shows("What is this?").look()
    with tab.holding("**/pictures/full/*"):
        tab.press("o", "1").says("had not loaded", ".viewer").press("Escape")
    with tab.holding("**/pictures/large/*"):
        tab.page.reload()
        tab.shows("What is this?").press("1").says("had not loaded")
    with tab.holding("**/pictures/tile/*"):
        tab.review("green").press("Enter").says("the images had not loaded")
    broken, *others = tab.look().tiles()
    assert saved() == {}

    tab.page.route(f"**/pictures/tile/{broken}", lambda route: route.abort())
    tab.page.reload()
    tab.look().says("not loaded", ".grid").press("Enter").has_saved(31)
    assert set(saved()) == set(map(tab.path_of, others))


def test_a_name_is_never_given_by_a_slip(serve, open_tab, open_project, photos, saved):
    open_project().answer({photos.of("yellow")[0]: "sunflowers"})
    tab = open_tab(serve()).shows("What is this?").look().press("/", "Enter")
    assert tab.page.get_by_role("combobox").is_visible()
    paths = [tab.answer(name="flower"), tab.answer("n", name="Sunflowers.")]
    tab.look().press("n").name("sunflower").says("Did you mean sunflowers?", ".picker").press("Enter")
    paths.append(tab.answer("ArrowDown", "Enter"))
    tab.look().press("n").name("reed").says("Did you mean red?", ".picker")
    paths.append(tab.answer("ArrowDown", "ArrowDown", "Enter"))
    assert [saved()[path] for path in paths] == ["sunflowers"] * 3 + ["reed"] and len(saved()) == 5


def test_the_guess_has_learnt_from_the_last_answer(serve, open_tab, open_project, monkeypatch, saved):
    tab = open_tab(serve(labeled=None)).shows("What are you looking for?").press("a").shows("What is this?")
    may_rank, rank = threading.Event(), Ranker.rank
    monkeypatch.setattr(Ranker, "rank", lambda *arguments: may_rank.wait(60) and rank(*arguments))
    try:
        tab.answer("n", name="discs")
        tab.look().press("Enter").says("no guess for this image yet")
    finally:
        may_rank.set()
    assert tab.guess() == tab.page.request.get(f"{tab.root}images/{tab.asked}").json()["verdict"]
    assert len(saved()) == 1


def test_a_class_key_marks_the_image_under_a_resting_pointer(serve, open_tab):
    tab = open_tab(serve()).shows("What is this?").review("green")
    tab.page.locator(".tile").nth(11).hover()
    tab.turn("PageDown").press("3")
    expect(tab.page.locator(".tile.pending")).to_have_attribute("data-id", str(tab.tiles()[11]))


# Undoing takes back the last step, and says what it did.


def test_undo_takes_back_the_last_step_of_any_kind(serve, open_tab, saved):
    tab = open_tab(serve()).shows("What is this?")
    first, skipped = tab.answer("1"), tab.answer("s")
    tab.press("Control+Shift+Z", "z").says("Undid a skip").shows("What is this?")
    assert tab.path_of(tab.asked) == skipped and saved() == {first: "blue"}

    tab.page.locator(".recent button").click()
    tab.look().press("3").says("red", ".recent")
    expect(tab.page.locator(".viewer")).to_have_count(0)
    tab.press("z").says("Undid the answer red").says("blue", ".recent")
    tab.review("green").press("Space").has_pending(1).click("Undo").says("Undid a strike").has_pending(0)
    expect(tab.page.locator(".tile:focus")).to_have_count(1)  # Or Enter would undo more, and not confirm.
    assert tab.ticks()[0] and saved() == {first: "blue"}
    tab.press("z").has_saved(0).shows("What is this?").says("will show here", ".recent")


def test_a_tab_that_is_out_of_date_overwrites_nothing(serve, open_tab, saved):
    server = serve()
    one, other = (open_tab(server).shows("What is this?") for _ in range(2))
    path = one.answer("1")
    assert other.answer("2") == path and saved() == {path: "blue"}
    other.says("has since been answered blue", "#notices").says("blue", ".recent")
    other.press("z").says("Nothing was undone")
    one.press("z").has_saved(0)

    for tab in (one, other):
        tab.review("green")
    one.look().turn("Space", "ArrowRight", "Space", "Enter")
    expected = saved()
    other.look().turn("Enter").says("2 answers were not saved", "#notices")
    expect(other.press("z").page.locator("#undo")).to_be_disabled()  # The first toast may still show.
    other.says("Nothing was undone")
    assert saved() == expected and len(expected) == 32

    other.page.goto(server.address + "#review?name=green&stop=answered")
    other.says("Nothing to save", ".screenful footer").press("Home", "3").look().turn("Enter")
    one.press("z").says("Undid 31 of 32 answers")
    assert list(saved().values()) == ["red"]


# No mark is dropped in silence.


def test_marks_outlive_paging_a_reload_and_a_renaming(serve, open_tab, saved):
    tab = open_tab(serve()).shows("What is this?").review("green")
    struck, moved = tab.paths()[:2]
    tab.press("Home", "Space", "ArrowRight", "3").has_pending(2)
    tab.turn("PageDown").look().turn("Enter").page.reload()
    tab.has_pending(2).shows("green").rename("lime").shows("lime")
    tab.review("red").rename("ruby").shows("ruby").review("lime")
    ticks = dict(zip(tab.paths(), tab.ticks(), strict=True))
    assert not ticks[struck] and not ticks[moved] and not {struck, moved} & set(saved())

    tab.click("2 marks not saved yet", "link").shows("Marks that are not saved yet")
    tab.click("Discard them all").has_pending(0).press("z").has_pending(2).shows("Marks that")
    tab.look().press("Enter").has_saved(34).has_pending(0)
    assert (saved()[struck], saved()[moved]) == ("unknown", "ruby")


def test_an_old_mark_gives_way_to_a_later_answer(serve, open_tab, open_project, saved):
    tab = open_tab(serve()).shows("What is this?").review("green")
    path = tab.paths()[0]
    tab.press("Home", "3").has_pending(1).press("t").shows("How many")
    open_project().answer({path: "green"})
    tab.says("Dropped the marks of 1 image", "#notices").has_pending(0)
    tab.review("green").click(re.compile("^Labeled$"), "link").says("Nothing to save", ".screenful footer")
    assert tab.paths()[0] == path and all(tab.ticks()) and saved() == {path: "green"}


def test_a_groups_strikes_come_back_with_undo_and_never_become_answers(serve, open_tab, saved):
    tab = open_tab(serve(labeled=None)).shows("What are you looking for?").press("Enter").shows("A group of")
    images, address = tab.tiles(), tab.page.url
    tab.look().press("Space", "ArrowRight", "Space", "Enter").name("discs").shows("What else")
    tab.press("z").shows("A group of")
    assert tab.tiles() == images and tab.ticks() == [False] * 2 + [True] * (len(images) - 2)

    tab.look().press("Enter").name("discs").shows("What else").has_pending(0)
    tab.page.goto(address.partition("#")[0] + f"#similar?id={images[0]}&naming=1")
    tab.shows("More like this").look()
    assert images[1] in tab.tiles() and all(tab.ticks())
    tab.press("Enter").name("others").says("Ticked images are others", ".heading")
    assert {saved()[tab.path_of(image)] for image in images[:2]} == {"others"}
    assert "unknown" not in saved().values()


def test_more_like_this_ticks_its_image_and_moves_on(serve, open_tab):
    tab = open_tab(serve()).shows("What is this?").review("green").click("Near misses", "link")
    tab.says("Near misses 1 to", ".position").press("m").shows("More like this")
    first = tab.tiles()
    assert tab.ticks()[0]
    tab.press("x", "x").look()
    assert not any(tab.ticks())
    assert not set(tab.turn("Enter").has_saved(32).tiles()) & set(first)


# The page says only what is so.


def test_classes_keep_their_keys_and_colours(serve, open_tab, open_project, photos):
    project = open_project()
    project.answer({photos.of("grey")[0]: "unknown"})
    tab = open_tab(serve()).shows("What is this?")
    for name in ("stone", "sun", "spare"):
        tab.click("Add a class").name(name).shows(f"{name} has no images yet")
    tab.click("Remove the class").shows("blue").page.reload()
    expect(tab.class_names()).to_have_text(["blue", "green", "red", "stone", "sun", "unknown"])
    before = tab.keys_and_colours()
    tab.press("a").shows("What is this?").answer("5")
    project.answer({photos.labeled / "blue" / "0.png": "red", photos.of("grey")[0]: "stone"})
    tab.says("5 labeled", "#classes")
    assert tab.keys_and_colours() == before


def test_all_doubts_are_asked_and_a_changed_label_is_doubted_again(
    serve, open_tab, open_project, photos, monkeypatch
):
    project, wrong = open_project(), photos.of("red")[20]
    project.answer(photos.say([path for name in KEYS for path in photos.of(name)[1:13]]) | {wrong: "blue"})
    tab = open_tab(serve()).shows("What is this?").press("d").shows("Is this label right?")
    assert tab.answer("Enter") == wrong
    tab.shows("No label is in doubt")
    project.answer({wrong: "green"})
    assert tab.shows("Is this label right?").path_of(tab.asked) == wrong

    monkeypatch.setattr(
        Workspace, "open_doubts", lambda *_: [Doubt(image, 0, 1.0, True) for image in range(95)]
    )
    tab.page.reload()
    tab.says("95 to look at", ".heading")


def test_a_screenful_of_checks_saves_what_it_shows_and_can_be_undone(serve, open_tab, open_project, saved):
    def captions():
        return tab.look().page.locator(".tile .mark").all_inner_texts()

    tab = open_tab(serve()).shows("What is this?").press("c").shows("Check a random sample")
    guesses, paths, tiles = captions(), tab.paths(), tab.page.locator(".tile")
    assert len(guesses) == 32 and guesses == sorted(guesses) and guesses[:4] == ["blue"] * 4
    tiles.nth(0).click()
    tiles.nth(1).locator(".mark").click()
    tab.name("green").has_pending(2)
    tiles.nth(2).hover()
    tab.click("Can't tell").press("ArrowRight", " ", " ", "s", "s").has_pending(3)
    shown = ["unknown", "green", "can't tell", *guesses[3:]]
    assert captions() == shown and saved() == {}

    tab.turn("Enter").has_saved(31).has_pending(0)
    assert saved() == {path: name for path, name in zip(paths, shown, strict=True) if path != paths[2]}
    project = open_project()
    order = project.checks(200)
    assert (
        not {*paths} & {*order, *tab.paths()}
        and len(project._workspace.answers.store.run("SELECT * FROM rounds")) == 1
    )
    tab.turn("z").has_saved(0).has_pending(3)
    assert (captions(), tab.paths()) == (shown, paths) and paths[2] in project.checks(200)

    tab.look().turn("Enter").has_saved(31)
    tab.press("t").shows("How many").says("the first lacks", ".caveat").press("c").shows("Check a random")
    project.answer(dict.fromkeys(order[:-1], "unknown"))
    tab.press("t").shows("How many").says("the 1 that you skipped", ".heading").says("skipped", ".caveat")


def test_a_fully_answered_pool_is_not_called_a_guess(serve, open_tab, open_project, photos):
    open_project().answer(photos.say([path for path in photos.truth if path.startswith(str(photos.pool))]))
    tab = open_tab(serve()).says("Every image has an answer", "#view")
    assert "model" not in tab.press("t").shows("How many").page.inner_text("#app")
    tab.press("e").says("No image is left for the model", ".heading")


def test_a_failure_to_open_shows_without_the_scripts(serve, open_tab):
    def fail():
        raise ToorError("There is no such pool.")

    tab = open_tab(serve(fail)).says("There is no such pool.", "#opening")
    tab.page.route("**/static/**", lambda route: route.abort())  # The command has ended meanwhile.
    tab.page.reload()
    tab.says("could not be opened", "#step").says("There is no such pool.", "#opening")


def test_letter_keys_work_on_a_cyrillic_layout(serve, open_tab):
    tab = open_tab(serve()).shows("What is this?")
    for key, code, title in (("\u043a", "KeyR", "blue"), ("\u044e", "Period", "green")):
        tab.page.dispatch_event("#view", "keydown", {"key": key, "code": code})
        tab.shows(title)


def test_every_view_fits_a_narrow_window_and_cuts_no_name(serve, open_tab, open_project, photos):
    open_project().answer({photos.of("yellow")[0]: "Longsleeve", photos.of("grey")[0]: "sunflowers"})
    tab = open_tab(serve()).shows("What is this?")
    views = {
        "r": "blue",
        "g": "What else",
        "c": "Check",
        "t": "How many",
        "e": "Take it",
        "a": "What is this?",
    }
    is_cut = "all => all.some(each => each.scrollWidth > each.clientWidth || each.clientHeight > 25)"
    for key, title in views.items():
        tab.press(key).shows(title)
        for width in (1280, 1000, 800, 600):
            tab.page.set_viewport_size({"width": width, "height": 700})
            assert tab.fits_the_screen(), (title, width)
            assert tab.page.evaluate("document.documentElement.scrollWidth") <= width
            assert not tab.page.locator("#classes b, .choice b").evaluate_all(is_cut), (title, width)


def test_a_long_name_stays_within_the_guess_button(serve, open_tab, open_project):
    project = open_project()
    for name in project.classes:
        project.rename(name, f"{name} with a name that is far too long for one line of any button")
    tab = open_tab(serve()).shows("What is this?")
    while tab.guess() == "unknown":
        tab.answer("s")
    outer, inner = (tab.page.locator(each).bounding_box() for each in (".guess", ".guess .name"))
    assert inner["height"] <= outer["height"] - 2 and inner["width"] < outer["width"]


def test_a_scene_shows_its_subject_and_its_frame_and_can_be_brightened(serve, open_tab, with_boxes):
    tab = open_tab(serve()).shows("What is this?").look()
    page = tab.page

    def assert_box_is_at_the_lower_left(within):
        page.wait_for_selector(f"{within} .box")
        box, image = (
            page.locator(f"{within} {part}").evaluate("each => each.getBoundingClientRect().toJSON()")
            for part in (".box", ".outlined img")
        )
        side = min(image["width"], image["height"])
        left, bottom = image["x"] + (image["width"] - side) / 2, image["y"] + (image["height"] + side) / 2
        edges = [box[name] for name in ("left", "bottom", "width", "height")]
        assert edges == pytest.approx([left, bottom, side / 8, side / 4], abs=1.5)

    assert_box_is_at_the_lower_left(".question")
    expect(page.get_by_role("img", name="The subject, enlarged")).to_be_visible()
    assert tab.fits_the_screen()
    tab.press("o")
    assert_box_is_at_the_lower_left(".viewer")
    tab.press("Space")
    assert_box_is_at_the_lower_left(".viewer")
    expect(page.locator(".viewer .box")).to_be_in_viewport(ratio=0.9)

    def darkest():
        shot = page.locator(".viewer .frame").screenshot()
        return np.percentile(Image.open(io.BytesIO(shot)).convert("L"), 10)

    before = tab.press("Space") and darkest()
    assert tab.press("b") and darkest() > before + 10

    tile = tab.press("Escape", "r").shows("blue").page.locator(".tile > img").first
    expect(tile).to_have_js_property("naturalWidth", 13)
    tab.press("w")
    expect(tile).to_have_js_property("naturalWidth", 32)

    with tab.press("e").shows("Take it with you").page.expect_download() as download:
        tab.click("detections.json", "link")
    assert len(json.loads(Path(download.value.path()).read_text())["images"]) == 202
