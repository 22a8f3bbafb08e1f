"""The requests about words: searching by them, and letting them teach."""

import flask

from toor_tf.project.page import screens
from toor_tf.project.page.exchange import changed, field, number, session
from toor_tf.project.page.screens import Json
from toor_tf.project.words import search_words

blueprint = flask.Blueprint("words", __name__)


@blueprint.get("/search")
def search() -> Json:
    """It has no images until the large model is ready, which the state tells."""
    work, query = session().word_work, flask.request.args
    text = search_words(query["text"])
    if not work.can_search:
        return {"images": None}
    order, closer_looks = work.order(text, afresh="shift" not in query)
    ranking, labels = session().recent_ranking(), session().workspace.answers.labels
    return screens.searched(labels, ranking, order, query.get("target", ""), number("shift")) | {
        "closerLooks": closer_looks
    }


@blueprint.post("/words/prepare")
def prepare() -> Json:
    """Also tries again after a failure."""
    session().word_work.ask(may_download=field("download", bool), for_search=field("search", bool))
    return changed()


@blueprint.post("/words/use")
def use() -> Json:
    session().workspace.answers.use_words(field("on", bool))
    return changed()


@blueprint.post("/describe")
def describe() -> Json:
    return changed(change=session().workspace.answers.describe(field("name", str), field("text", str)))
