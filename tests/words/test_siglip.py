"""The model for words: its two networks beside Transformers', and its files."""

import hashlib
from types import SimpleNamespace

import huggingface_hub
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.made_up_siglip import write_siglip
from toor_tf.config.settings import Settings
from toor_tf.errors import ToorError
from toor_tf.frozen.embedding.onnx_runtime import open_session
from toor_tf.frozen.words.model import WordModel, plain_words
from toor_tf.inputs.images.image_set import ImageSet
from toor_tf.networks.pretrained import siglip, siglip_files
from toor_tf.progress import reporting_to

TEXT = "A photo of a Red fox."


def waves(size):
    return (127.5 + 127.5 * np.sin(np.arange(3 * size**2) / 50)).astype(np.uint8).reshape(1, size, size, 3)


def embeddings(folder):
    pixels, tokens = waves(siglip.image_size(folder)), siglip.TextReader(folder).tokens(TEXT)
    image = open_session(siglip.image_network(folder), 1).run(None, {"pixels": pixels})[0]
    return image[0], open_session(siglip.text_network(folder), 1).run(None, {"tokens": tokens})[0][0]


def test_random_weights_give_what_transformers_gives(tmp_path):
    """The values are those of its SiglipModel, in float32."""
    image, text = embeddings(write_siglip(tmp_path, knows_colours=False))
    assert_allclose(image[:8], [-2.001, -0.075, 0.597, -1.203, -0.463, -1.579, 1.493, 1.444], atol=0.05)
    assert_allclose(text[:8], [-0.131, -0.555, 0.306, -1.8, 1.282, -0.532, -0.354, 0.755], atol=0.05)


def test_the_published_model_gives_what_transformers_gives(real_hub):
    if not siglip_files.is_at_hand(None):
        pytest.skip(f"It needs a cached copy of {siglip_files.NAME}, which is {siglip_files.SIZE}.")
    with siglip_files.reading(None) as folder:
        assert siglip.TextReader(folder).numbers(TEXT)[:9] == [
            235250,
            2686,
            576,
            476,
            3118,
            25341,
            235265,
            1,
            0,
        ]
        image, text = embeddings(folder)
    assert_allclose(image[:8], [-0.151, 0.271, -0.111, -0.252, 0.124, 0.024, -0.194, -0.005], atol=0.06)
    assert_allclose(text[:8], [-0.08, -0.119, -0.159, -0.366, 7.855, -0.856, 0.403, 0.03], atol=0.06)


def test_a_long_text_is_cut_and_still_ends_as_texts_do(tmp_path):
    reader = siglip.TextReader(write_siglip(tmp_path))
    assert len(numbers := reader.numbers("fox " * 100)) == 32 and numbers[-1] == 1 and 0 not in numbers


@pytest.mark.parametrize("name", ["red_fox", "RedFox", " Red  fox\n", "RED_FOX"])
def test_a_folders_name_becomes_words(name):
    assert plain_words(name) == "red fox"


def test_images_and_rivals_are_embedded_once(tmp_path, monkeypatch, words_model, coloured):
    settings, images = Settings(words_model=words_model, cache_dir=tmp_path), coloured(4)[0]
    model, images = WordModel(settings), ImageSet.from_pixels(images, list("abcd"))
    scores = model.scores(model.of_images(images), "blue")
    assert scores.argmax() == 2
    with monkeypatch.context() as patch:
        patch.delattr(WordModel, "_of_image")
        patch.delattr(WordModel, "_of_phrase")
        model = WordModel(settings)
        embeddings = model.of_images(images)
    assert (model.scores(embeddings, "blue") == scores).all()


def test_a_close_up_of_the_subject_joins_the_whole_image(tmp_path, words_model, save_dinov2):
    encoder = {"backbone": save_dinov2(tmp_path / "dinov2"), "image_size": 16, "input_size": 8, "zoom": 2}
    model = WordModel(Settings(words_model=words_model, cache_dir=tmp_path, **encoder))
    pixels = np.full((2, 16, 16, 3), 120, np.uint8)
    pixels[0, :4, :4] = pixels[1, -4:, -4:] = 255, 0, 0
    images, corner = ImageSet.from_pixels(pixels, ["inside", "outside"]), np.tile([0, 0, 0.25, 0.25], (2, 1))
    whole, both = (model.of_images(images, boxes)[:, 0] for boxes in (None, corner))  # Their redness.
    assert both[0] > 1.5 * whole[0] > 0 and both[1] < whole[1]


def test_a_rival_takes_the_images_that_it_fits_better(tmp_path, monkeypatch, words_model):
    pixels = np.repeat(np.uint8([[165, 120, 120], [255, 240, 0]]), 64, axis=0).reshape(2, 8, 8, 3)

    def best(rival):
        monkeypatch.setattr("toor_tf.frozen.words.model.RIVALS", (rival,))
        model = WordModel(Settings(words_model=words_model, cache_dir=tmp_path))
        return model.scores(
            model.of_images(ImageSet.from_pixels(pixels, ["reddish", "yellow"])), "red"
        ).argmax()

    assert (best("cat"), best("green")) == (1, 0)


@pytest.mark.parametrize("file", ["config.json", "tokenizer.model", "model.safetensors"])
@pytest.mark.parametrize("content", [None, b"", b"{}"])
def test_a_missing_or_damaged_file_is_explained(tmp_path, file, content):
    path = write_siglip(tmp_path) / file
    path.unlink() if content is None else path.write_bytes(content)
    with pytest.raises(ToorError, match=r"Can't read the SigLIP model in .*--words_model"):
        WordModel(Settings(words_model=tmp_path))


def test_offline_nothing_is_fetched_unasked_and_a_download_names_the_cause():
    assert not siglip_files.is_at_hand(None)
    with pytest.raises(ToorError, match=r"not on this computer. Add --words to download its 1.5 GB"):
        WordModel(Settings())
    with pytest.raises(ToorError, match=r"(?s)Can't download google/siglip2.*offline.*--words_model"):
        siglip_files.download()


def test_a_download_reports_its_progress_and_is_checked_by_its_digests(tmp_path, monkeypatch):
    served, cache = write_siglip(tmp_path / "served"), tmp_path / "hub"
    snapshot = cache / "models--google--siglip2-base-patch16-224" / "snapshots" / siglip_files.REVISION

    def fetch(name, file, revision, tqdm_class=None):
        snapshot.mkdir(parents=True, exist_ok=True)
        (snapshot / file).write_bytes((served / file).read_bytes())
        if tqdm_class:  # As if it went on after a break.
            with tqdm_class(total=5 * 10**6, initial=2 * 10**6, unit="B") as bar:
                for _ in range(4):
                    bar.update(750_000)

    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_CACHE", str(cache))
    monkeypatch.setattr(
        huggingface_hub, "get_hf_file_metadata", lambda url, **_: SimpleNamespace(location=url)
    )
    monkeypatch.setattr(huggingface_hub, "hf_hub_download", fetch)
    done = []
    with reporting_to(lambda _, megabytes, __: done.append(megabytes)):
        siglip_files.download()
    assert done == [0, 2, 2, 3, 4, 5] and siglip_files.is_at_hand(None)
    with pytest.raises(ToorError, match="not the file that was published"):
        WordModel(Settings())
    digests = {file: hashlib.sha256((served / file).read_bytes()).hexdigest() for file in siglip_files.SHA256}
    monkeypatch.setattr(siglip_files, "SHA256", digests)
    assert siglip_files.digest(None) == siglip_files.digest(str(served))
