import pytest

from toor_tf.config.backbones import DINOV2, LITE0
from toor_tf.config.recipe_choice import choose_recipe
from toor_tf.config.recipes.recipe import DataFacts
from toor_tf.config.resolution import resolve, with_data_defaults
from toor_tf.config.settings import Settings, flag_text
from toor_tf.errors import ToorError


def resolved(labels=60, **options):
    settings = with_data_defaults(Settings(**{"labeled": "a", "unlabeled": "b"} | options))
    return resolve(settings, DataFacts(labels, 3000, options.get("image_size") or 64, True, 6))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"steps": 50},
        {"method": "plain"},
        {"backbone": "ResNet50", "backbone_weights": "imagenet"},
        {"backbone": "own.keras"},
    ],
)
def test_own_images_default_to_transfer(options):
    assert choose_recipe(Settings(**options), own_images=True) == ("transfer", None)


@pytest.mark.parametrize("flag", ["method=mtcf", "backbone=wrn-28-2", "backbone=ResNet50"])
def test_a_method_or_backbone_from_scratch_selects_fast_and_is_named(flag):
    name, value = flag.split("=")
    assert choose_recipe(Settings(**{name: value}), own_images=True) == ("fast", f"--{flag}")


@pytest.mark.parametrize(
    "flag",
    [
        "optimizer=adam",
        "learning_rate=0.1",
        "shift=2",
        "regularizer=vat",
        "detector=pool_head",
        "image_size=8",
    ],
)
@pytest.mark.parametrize("backbone", [None, "own.keras"])
def test_another_flag_of_gradient_training_is_refused_with_the_flag_to_add(flag, backbone):
    settings = Settings(backbone=backbone, **dict([flag.split("=")]))
    with pytest.raises(ToorError, match=f"^--{flag} .*add --recipe=fast"):
        choose_recipe(settings, own_images=True)
    assert choose_recipe(settings.with_defaults(recipe="fast"), own_images=True)[0] == "fast"
    assert choose_recipe(settings.with_defaults(method="uasd"), own_images=True)[0] == "fast"


def test_the_optimizer_of_a_pretrained_backbone_needs_fine_tuning():
    with pytest.raises(ToorError, match="add --tuning_steps"):
        resolved(backbone=LITE0, optimizer="sgd")
    assert resolved(backbone=LITE0, optimizer="sgd", tuning_steps=10).recipe == "transfer"


@pytest.mark.parametrize(
    ("options", "recipe"),
    [
        ({}, "fast"),
        ({"dataset": "cifar10"}, "paper"),
        ({"dataset": "./photos"}, "transfer"),
        ({"dataset": "cifar10", "backbone": "efficientnet-lite0"}, "transfer"),
        ({"dataset": "cifar10", "backbone": DINOV2}, "transfer"),
    ],
)
def test_the_default_for_a_data_set(options, recipe):
    assert choose_recipe(Settings(**options), own_images=False)[0] == recipe


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"recipe": "fast", "detector": "graph"}, "--detector=graph needs --recipe=transfer"),
        ({"recipe": "transfer", "method": "uasd"}, "--method=uasd is for training from scratch"),
        ({"tuning_steps": 5, "backbone": "convnet-8"}, "and --tuning_steps=5 is for a pretrained backbone"),
    ],
)
def test_flags_of_two_recipes_are_refused(options, cause):
    with pytest.raises(ToorError, match=cause):
        resolved(**options)


def test_the_transfer_baselines_differ_from_toor_in_the_method_alone():
    toor = resolved().given()
    for method in ("plain", "supervised"):
        baseline = resolved(method=method).given()
        assert {name for name in baseline if baseline[name] != toor[name]} == {"method"}


def test_transfer_settings_resolve_to_themselves():
    settings = resolved(2400)
    assert (
        resolved(
            2400,
            **{
                name: flag_text(value) if name != "image_size" else value
                for name, value in settings.given().items()
            },
        )
        == settings
    )


def test_fine_tuning_is_off_however_many_the_labels():
    assert resolved(2400, backbone=LITE0).tuning_steps == resolved(2400).tuning_steps == 0


def test_small_images_are_enlarged_unless_a_size_is_asked_for():
    assert (resolved().backbone, resolved().input_size) == (DINOV2, 154)
    assert (resolved(backbone=LITE0).input_size, resolved(image_size=48).input_size) == (160, 48)


def test_a_tilde_is_the_home_folder(monkeypatch):
    monkeypatch.setenv("HOME", "/home/a")
    settings = Settings(run_dir="~/run", answers=["~/1.csv", "2.csv"], known_classes="~,b")
    assert (settings.run_dir, settings.answers, settings.known_classes) == (
        "/home/a/run",
        ("/home/a/1.csv", "2.csv"),
        ("~", "b"),
    )
