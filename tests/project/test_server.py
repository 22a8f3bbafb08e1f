"""The page's server, by plain HTTP, and the command that starts it."""

import io
import json
import mimetypes
import shutil
import signal
import socket
import threading
import urllib.error
import urllib.request
from urllib.parse import urlsplit

import pytest
from PIL import Image

from toor_tf.errors import ToorError
from toor_tf.project.page.server import PageServer
from toor_tf.project.page.session import Session
from toor_tf.project.ranking import Ranker
from toor_tf.storage.pool_table import write_pool_csv


def fetch(url, body=None, **headers):
    """The status and the content. A `body` makes it a POST."""
    data = None if body is None else json.dumps(body).encode()
    request = urllib.request.Request(url, data, {"Content-Type": "application/json"} | headers)
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            request, timeout=30
        ) as response:
            return response.status, response.read()
    except urllib.error.HTTPError as error:
        return error.code, error.read()


def root_of(address):
    return address.replace("?token=", "") + "/"


def answer(address, *pairs, new=(), **headers):
    return fetch(
        root_of(address) + "answers",
        {"answers": [(*pair, None) for pair in pairs], "new": list(new)},
        **headers,
    )[0]


def test_every_request_needs_the_token_its_own_host_and_its_own_origin(serve, saved):
    address = serve().address
    root, place = root_of(address), urlsplit(address)
    site = f"http://{place.netloc}"
    assert place.hostname == "127.0.0.1"
    for path in ("state", "pictures/tile/0", "static/main.js", "pool.csv"):
        assert fetch(root + path)[0] == 200
        assert fetch(f"{site}/{path}")[0] == fetch(f"{root[:-2]}é/{path}".replace("é", "%C3%A9"))[0] == 403
        assert fetch(root + path, Host="photos.example")[0] == 403
    assert [fetch(url)[0] for url in (address, site, address + "x")] == [200, 403, 403]
    for origin in ("http://photos.example", "null", "http://127.0.0.1:1"):
        assert answer(address, (0, "red"), Origin=origin) == 403
    assert answer(address, (0, "red"), **{"Content-Type": "text/plain"}) == 415 and saved() == {}
    assert (
        answer(address, (0, "red"), Host="localhost:9000", Origin="http://localhost:9000") == 200
    )  # By SSH.


def test_images_go_by_number_and_bad_requests_change_nothing(serve, photos, saved):
    address = serve().address
    for path in (
        "pictures/tile/9999",
        "pictures/tile/-1",
        "pictures/huge/0",
        f"pictures/full/{photos.copies[0]}",
    ):
        assert fetch(root_of(address) + path.replace(" ", "%20"))[0] == 404
    bad = [[(0, "red"), (9999, "red")], [(photos.copies[0], "red")], [(0, 1)], [(0, "no such class")]]
    assert [answer(address, *pairs) for pairs in bad] == [404, 404, 400, 409] and saved() == {}


def test_answering_goes_on_while_the_solver_is_busy(serve, monkeypatch, saved):
    served, may_finish, rank = serve(), threading.Event(), Ranker.rank
    monkeypatch.setattr(Ranker, "rank", lambda *arguments: may_finish.wait(60) and rank(*arguments))
    try:
        for _ in range(6):  # More than the last ranking has worked out.
            images = json.loads(fetch(root_of(served.address) + "suggestions?count=10")[1])["images"]
            assert answer(served.address, *((each["id"], "unknown") for each in images)) == 200
        state = json.loads(fetch(root_of(served.address) + "state")[1])
        assert state["ranking"] and state["answers"] == len(saved()) == 60
    finally:
        may_finish.set()


def test_a_solver_that_fails_is_reported_and_loses_no_answer(serve, monkeypatch, saved):
    served, failed = serve(), threading.Event()
    monkeypatch.setattr(Ranker, "rank", lambda *_: failed.set() or 1 / 0)
    assert answer(served.address, (0, "red")) == 200 and failed.wait(30)
    while not (problem := json.loads(fetch(root_of(served.address) + "state")[1])["problem"]):
        pass
    assert (
        "could not be ranked" in problem and answer(served.address, (1, "red")) == 200 and len(saved()) == 2
    )


def test_the_download_is_the_projects_table(serve, open_project, tmp_path):
    address = serve().address
    answer(address, (5, "=Bär"), new=["=Bär"])
    write_pool_csv(tmp_path / "pool.csv", open_project().pool_table())
    assert fetch(root_of(address) + "pool.csv")[1] == (tmp_path / "pool.csv").read_bytes()


def test_styles_are_served_as_such_whatever_the_system_calls_them(serve):
    mimetypes.add_type("text/plain", ".css")
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(root_of(serve().address) + "static/styles/base.css") as response:
        assert response.headers.get_content_type() == "text/css"


def test_a_file_that_is_replaced_meanwhile_is_not_shown_for_the_old_photo(serve, photos, tmp_path):
    (pool := tmp_path / "pool").mkdir()
    for path in (*photos.of("red")[:10], *photos.of("green")[:10]):
        shutil.copy(path, pool)
    root = root_of(serve(unlabeled=pool).address)
    path = json.loads(fetch(root + "images/0")[1])["path"]
    shutil.copy(photos.of("blue")[0], path)
    red, _, blue = Image.open(io.BytesIO(fetch(root + "pictures/large/0")[1])).getpixel((16, 16))
    assert red > 150 > blue


def test_a_rename_merges_only_when_asked_to(serve, open_project):
    url = root_of(serve().address) + "rename"
    assert fetch(url, {"old": "red", "new": "blue", "merge": False})[0] == 409
    assert open_project().classes == ("blue", "green", "red")


def test_a_failed_start_waits_for_the_page_to_fetch_the_message():
    session = Session()
    server = PageServer(session, 0)
    with pytest.raises(ZeroDivisionError):
        session.open(lambda: 1 / 0)
    waiting = threading.Thread(target=lambda: session.wait_until_failure_is_shown(page_expected=True))
    waiting.start()
    waiting.join(0.1)
    assert waiting.is_alive() and b"division by zero" in fetch(root_of(server.address) + "state")[1]
    assert session.failure_shown.wait(30)
    server.close()


def test_a_port_that_is_taken_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(ToorError, match="0 for a free one"):
        PageServer(Session(), taken.getsockname()[1])


def test_the_command_keeps_every_answer_through_a_kill(
    commands, open_project, photos, answers, saved, tmp_path
):
    open_project()  # Fills the cache.
    flags = {"labeled": photos.labeled, "unlabeled": photos.pool, "port": 0} | photos.settings
    process = commands.start(
        "label", "--nobrowser", cwd=tmp_path, env={"PYTHONPROFILEIMPORTTIME": "1"}, **flags
    )
    imports = []
    threading.Thread(target=lambda: imports.extend(process.stderr), daemon=True).start()
    try:
        address = process.stdout.readline().split()[-1]
        while not json.loads(fetch(root_of(address) + "state")[1])["ready"]:
            threading.Event().wait(0.05)
        assert [answer(address, (image, "green")) for image in range(20, 25)] == [200] * 5
    finally:
        process.send_signal(signal.SIGKILL)
        process.wait()
    assert list(saved().values()) == ["green"] * 5 and set(saved()) <= set(open_project().found("green"))
    modules = {line.split()[-1] for line in imports if line.strip()}
    assert "flask" in modules and not modules & {"tensorflow", "keras"}
