from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from toor_tf.config.resolution import DataFacts, check, resolve, with_data_defaults
from toor_tf.config.settings import Settings, flag_text
from toor_tf.errors import ToorError
from toor_tf.storage.run_folder import run_name

FLAG_FILES = sorted((Path(__file__).parents[2] / "flags").glob("*.cfg"))


def resolved(**options):
    return resolve(with_data_defaults(Settings(**options)), DataFacts(2400, 20_000, 32, True, 6))


def test_cifar10_defaults_to_the_papers_run():
    expected = {
        "backbone": "wrn-28-2",
        "method": "toor",
        "regularizer": "pi",
        "steps": 500_000,
        "pretrain_steps": 5000,
        "labeled_batch": 50,
        "unlabeled_batch": 50,
        "learning_rate": 3e-4,
        "regularizer_weight": 1,
        "discriminator": "id_vs_ood",
        "batch_norm_momentum": 0.999,
        "temperature": 0.8,
        "threshold": 0.9,
        "threshold_mode": "fixed",
        "adversarial_weight": 1,
        "normalization": "zca",
        "noise": 0.15,
        "flip_averaging": False,
    }
    assert resolved(dataset="cifar10").given().items() >= expected.items()


@pytest.mark.parametrize(
    ("steps", "gamma", "rate"),
    [(600, 0.0068, 3e-3), (50_000, 0.0174, 9.49e-4), (125_000, 0.0601, 6e-4), (10**6, 1, 3e-4)],
)
def test_a_shorter_run_has_a_lower_gamma_and_a_higher_rate(steps, gamma, rate):
    toor, plain, supervised = (
        resolved(dataset="cifar10", steps=steps, method=method) for method in ("toor", "plain", "supervised")
    )
    assert toor.adversarial_weight == gamma
    assert (toor.learning_rate, plain.learning_rate, supervised.learning_rate) == (rate, rate, 3e-3)


@pytest.mark.parametrize(("steps", "weight"), [(600, 0.0069), (100_000, 0.2865), (200_000, 1)])
def test_a_shorter_runs_pi_model_weighs_what_the_papers_does_after_as_many_steps(steps, weight):
    assert resolved(dataset="cifar10", steps=steps).regularizer_weight == weight
    assert resolved(dataset="cifar10", steps=steps, regularizer="vat").regularizer_weight == 1


def test_a_short_run_keeps_the_rate_of_sgd_and_of_a_pretrained_backbone():
    short = {"dataset": "cifar10", "steps": 600}
    assert resolved(**short, regularizer="fixmatch").learning_rate == 0.03
    assert resolved(**short, backbone="ResNet50", backbone_weights="imagenet").learning_rate == 3e-4


@pytest.mark.parametrize(("regularizer", "own"), [("pi", 20), ("mean_teacher", 8), ("vat", 0.3)])
def test_lambda_follows_the_papers_text_for_toor_and_each_regularizers_protocol_for_plain(regularizer, own):
    weights = [
        resolved(dataset="cifar10", method=method, regularizer=regularizer).regularizer_weight
        for method in ("toor", "plain")
    ]
    assert weights == [1, own]


def test_the_fast_baselines_differ_from_toor_in_the_method_alone():
    toor = resolved(dataset="cifar10", recipe="fast").given()
    for method in ("plain", "supervised"):
        baseline = resolved(dataset="cifar10", recipe="fast", method=method).given()
        assert {name for name in baseline if baseline[name] != toor[name]} == {"method"}


def test_only_the_pool_head_gets_uneven_draws():
    assert (resolved().rejected_share, resolved(detector="softmax").rejected_share) == (0.2, 1)


@pytest.mark.parametrize(("method", "batch", "threshold"), [("openmatch", 128, 0), ("iomatch", 448, 0.95)])
def test_the_open_set_methods_start_from_fixmatch(method, batch, threshold):
    paper = resolved(dataset="cifar10", method=method, regularizer="pi")
    assert (paper.optimizer, paper.regularizer_weight, paper.regularizer) == ("sgd", 1, None)
    assert (paper.unlabeled_batch, paper.confidence_threshold) == (batch, threshold)
    toor, fast = resolved().given(), resolved(method=method).given()
    assert {name for name in fast if fast[name] != toor[name]} == {"method"}


def test_resolved_settings_resolve_to_themselves():
    settings = resolved(dataset="cifar10", steps=2000)
    assert resolved(**{name: flag_text(value) for name, value in settings.given().items()}) == settings


def test_a_name_follows_the_result_settings_and_the_data_alone():
    name = run_name(resolved(), {})
    assert name == run_name(resolved(threads=1, data_dir="elsewhere", seed=0), {})
    assert name not in (run_name(resolved(temperature=1), {}), run_name(resolved(), {"labeled images": "a"}))


@given(st.lists(st.from_regex(r"[a-z]([a-z, ]*[a-z])?", fullmatch=True), min_size=1, max_size=4))
def test_class_names_with_commas_survive_a_flag(names):
    assert Settings(known_classes=flag_text(tuple(names))).known_classes == tuple(names)


def test_an_unknown_setting_is_an_error():
    with pytest.raises(ToorError, match="Did you mean steps"):
        Settings.from_mapping({"step": 5})


@pytest.mark.parametrize("path", FLAG_FILES, ids=lambda path: path.name)
def test_every_flag_file_loads_and_states_its_command(path, flags_in):
    assert f"python -m toor_tf.train --flagfile=flags/{path.name}" in path.read_text()
    check(Settings.from_mapping(flags_in(path)))


def test_adversarial_weight_0_turns_all_recycling_off_unless_distillation_is_asked_for():
    assert resolved().distillation_weight > 0
    assert resolved(adversarial_weight=0).distillation_weight == 0
    assert resolved(adversarial_weight=0, distillation_weight=1).distillation_weight == 1


def test_the_fast_length_grows_with_the_data_and_the_classes():
    def steps(*facts):
        return resolve(with_data_defaults(Settings()), DataFacts(*facts[:2], 32, True, facts[2])).steps

    assert [steps(60, 500, 6), steps(2400, 20_000, 2), steps(2400, 20_000, 24)] == [600, 8300, 16_600]
    assert steps(10**5, 10**6, 6) == 20_000


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (
            {"regularizer": "pi", "distillation_weight": 1},
            "--distillation_weight needs --regularizer=fixmatch",
        ),
        ({"regularizer": "vat", "soft_label_weight": 1}, "--soft_label_weight needs --regularizer=fixmatch"),
        ({"backbone": "ResNet50", "alignment": "early_features"}, "for the built-in backbones"),
    ],
)
def test_recycling_settings_that_could_have_no_effect_are_refused(options, cause):
    with pytest.raises(ToorError, match=cause):
        resolved(**options)


@pytest.mark.parametrize(("pool", "steps"), [(8000, 2000), (20_000, 4500), (50_000, 4500)])
def test_a_big_pool_sets_the_length_where_labels_are_few(pool, steps):
    assert resolve(with_data_defaults(Settings()), DataFacts(120, pool, 28, True, 6)).steps == steps
