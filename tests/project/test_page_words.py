"""Searching by words and teaching by names, in a real browser."""

import threading

import pytest
from playwright.sync_api import expect

from tests.project.test_page import MARKUP, browser, open_tab  # noqa: F401 (two are fixtures)
from toor_tf.frozen.words.search import WordSearch
from toor_tf.networks.pretrained import siglip_files
from toor_tf.progress import Progress

pytestmark = pytest.mark.xdist_group("browser")


def search(tab, text):
    tab.press("f").page.keyboard.insert_text(text)
    return tab.press("Enter").shows(text)


def test_a_search_starts_a_class_and_extends_it(serve, open_tab, photos, saved, siglip, monkeypatch):  # noqa: F811
    monkeypatch.setattr("toor_tf.frozen.words.search.SAMPLE_SIZE", 120)
    tab = open_tab(serve(labeled=None, words_model=siglip)).shows("What are you looking for?")
    search(tab, f"a blue {MARKUP} ?#&").look()
    first, closer = tab.tiles(), tab.page.get_by_role("button", name="Show the closer look")
    expect(closer).to_be_visible()
    assert tab.tiles() == first and tab.turn("PageDown").turn("PageUp").tiles() == first
    closer.click()
    expect(closer).to_be_hidden()
    struck, *named = tab.look().paths()
    assert tab.tiles() != first
    assert {photos.truth[path] for path in named} == {"blue"} and tab.fits_the_screen()
    tab.press("Space", "Enter")
    expect(tab.page.get_by_role("combobox")).to_have_value(f"blue {MARKUP} ?#&")
    tab.name("sky").has_saved(31).says("Ticked images are sky", "#view .heading")
    assert saved() == dict.fromkeys(named, "sky") and not set(tab.paths()) & set(named)
    assert not tab.ticks()[tab.paths().index(struck)]
    tab.look().press("Enter").has_saved(63)
    assert saved()[struck] == "unknown"


def test_answering_never_waits_for_the_large_model(serve, open_tab, photos, siglip, monkeypatch):  # noqa: F811
    may_go_on, prepare = threading.Event(), WordSearch.prepare

    def slowly(model):
        with Progress(900, "Looking at a sample", "images", done=300):
            assert may_go_on.wait(60)
        prepare(model)

    monkeypatch.setattr(WordSearch, "prepare", slowly)
    server = serve(labeled=None, classes=["red", "class_07"], words=True, words_model=siglip)
    tab = open_tab(server).shows("What is this?").says("300 of 900", "#words-work")
    tab.answer("u")
    search(tab.has_saved(1), "green").says("300 of 900", "#view")
    tab.review("class_07").shows("has no images yet").click("Describe")
    tab.page.keyboard.insert_text(f"blue {MARKUP}")
    tab.press("Enter").says("has not looked for this description", "#view")
    may_go_on.set()
    tab.shows(f"blue {MARKUP}").look()
    assert {photos.truth[path] for path in tab.paths()[:20]} == {"blue"} and tab.fits_the_screen()
    grid = tab.click("Describe").page.query_selector(".grid")
    tab.page.get_by_label("Description").fill("green")
    tab.press("Enter").page.wait_for_function("grid => !grid.isConnected", arg=grid)
    assert {photos.truth[path] for path in tab.shows("green").paths()[:10]} == {"green"}
    tab.turn("z").shows("blue")
    tab.page.get_by_label("Names teach").uncheck()
    tab.shows("class_07 has no images yet").click("Remove the class").shows("red has no")
    expect(open_tab(server).class_names()).to_have_text(["red", "unknown"])


def test_the_model_is_offered_with_its_size_and_offline_all_else_works(serve, open_tab, no_download):  # noqa: F811
    tab = open_tab(serve()).shows("What is this?").says(siglip_files.SIZE, "#words")
    tab.page.get_by_label("Names teach").click()
    tab.says(siglip_files.SIZE, ".ask").press("Enter")  # Enter alone declines.
    expect(tab.page.get_by_label("Names teach")).not_to_be_checked()
    search(tab, "red").says(siglip_files.NAME, "#view")
    assert not no_download
    tab.click(f"Download {siglip_files.SIZE}").says("no network", "#view")
    tab.press("Escape").shows("What is this?").answer("1")
    assert len(no_download) == 1 and tab.has_saved(1)
