import io
import logging
import sys

import pytest

from toor_tf.progress import Progress, narrated, reporting_to

PACKAGE_LOG = logging.getLogger("toor_tf")


class NotebookStream(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture
def plain_python(monkeypatch):
    """A program that has not set logging up."""
    monkeypatch.setattr(PACKAGE_LOG, "hasHandlers", lambda: False)
    yield
    PACKAGE_LOG.setLevel(logging.NOTSET)


@pytest.mark.parametrize("silenced", [False, True])
def test_a_notebook_sees_a_bar_unless_it_is_silenced(plain_python, monkeypatch, silenced):
    monkeypatch.setattr(sys, "stderr", NotebookStream())
    if silenced:
        PACKAGE_LOG.setLevel(logging.WARNING)
    with Progress(10, "Embedding", "images"), narrated():
        logging.getLogger("toor_tf.run").info("Solving.")
    shown = sys.stderr.getvalue()
    assert not shown if silenced else "0/10" in shown and "Solving.\n" in shown


def test_a_script_without_a_terminal_sees_the_rate_and_the_time_left(plain_python, monkeypatch, capsys):
    now = [0]
    monkeypatch.setattr("tqdm.std.time", lambda: now[0])
    with Progress(1000, "Classifying", "images") as bar:
        bar.skip(100)
        now[0] = 40
        bar.advance(200)
        bar.advance(0)
        bar.note("so far")
    line = "Classifying: 300/1,000,  5.00 images/s, 02:20 left"
    assert capsys.readouterr().err == f"{line}\n{line}; so far\n"
    assert (PACKAGE_LOG.level, PACKAGE_LOG.handlers) == (logging.NOTSET, [])


def test_a_listener_hears_only_within_its_scope():
    heard = []
    with reporting_to(lambda *state: heard.append(state)), Progress(5, "Reading", "images") as bar:
        bar.advance(2)
    with Progress(5, "Later", "images") as bar:
        bar.advance()
    assert heard == [("Reading", 0, 5), ("Reading", 2, 5)]
