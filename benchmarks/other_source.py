"""Labels from one source and a pool from another: the solver's closed form against TOOR on an adapter.

    python benchmarks/other_source.py OUTPUT_FOLDER TASK_FOLDER...

embedded_tasks.py describes the folders. The adapter is a residual linear map on the 64 leading components of
each block of the solver's features, under a cosine classifier. `ToorModel` trains it, with Pseudo-Label and
the discriminator of the authors' code. It is scored by itself, and as a further layer that the solver gets.
"""

import dataclasses
import sys
import time
from pathlib import Path

import numpy as np
from embedded_tasks import EmbeddedTask, macro_f1, tabulate
from labeling_rounds import answer_suggestions
from logistic_baselines import probe
from sklearn.metrics import balanced_accuracy_score, roc_auc_score
from transfer_accuracy import accuracy, zeta_figures

import toor_tf
from toor_tf.frozen.solver.index import build_index
from toor_tf.frozen.solver.solution import Solution
from toor_tf.frozen.solver.solve import Solver, SolverOptions
from toor_tf.frozen.solver.source import moved_to_the_pool
from toor_tf.frozen.solver.vectors import unit_rows

COMPONENTS, STEPS, ANSWERS = 64, 300, 30
GAMMA, LAMBDA, RATE = 0.03, 0.1, 3e-3  # Chosen on seeds from 100.


def leading_components(task: EmbeddedTask, embeddings: np.ndarray) -> np.ndarray:
    projection = task.index.projection
    features = projection.project(embeddings)
    return unit_rows(np.hstack([features[:, block][:, :COMPONENTS] for block in projection.blocks]))


def trained_adapter(task: EmbeddedTask, labeled: np.ndarray, gamma: float, transferability: str):
    import keras

    keras.utils.set_random_seed(0)
    own, pool = leading_components(task, labeled), leading_components(task, task.pool)
    rows = keras.Input(own.shape[1:])
    adapted = rows + keras.layers.Dense(own.shape[1], kernel_initializer="zeros")(rows)
    adapter = keras.Model(rows, keras.layers.Rescaling(8)(keras.layers.UnitNormalization()(adapted)))
    model = toor_tf.ToorModel(
        adapter,
        task.num_classes,
        pool,
        STEPS,
        regularizer="pseudo_label",
        regularizer_weight=LAMBDA,
        adversarial_weight=gamma,
        discriminator="labeled_vs_pool",
        transferability=transferability,
        discriminator_width=64,
        pretrain_steps=STEPS // 10,
    )
    model.classifier.class_head.kernel.assign(0 * model.classifier.class_head.kernel)
    model.compile(keras.optimizers.Adam(RATE), steps_per_execution=10)
    model.fit(toor_tf.make_stream((own, task.labels), pool), verbose=0)
    return model


def solver_figures(name: str, task: EmbeddedTask, solution: Solution) -> dict:
    return {
        f"Balanced accuracy, {name}": accuracy(task, solution),
        f"AUROC, {name}": roc_auc_score(task.truth >= 0, solution.pool.known_score),
        f"Pool F1, {name}": macro_f1(task.truth, solution.found),
    }


def adapter_figures(name: str, task: EmbeddedTask, model) -> dict:
    table, test = model.pool_table(), model.classifier(leading_components(task, task.test)).logits
    return {
        f"Balanced accuracy, {name}": balanced_accuracy_score(task.test_labels, np.argmax(test, 1)),
        f"AUROC, {name}": roc_auc_score(task.truth >= 0, table.known_score),
        f"Pool F1, {name}": macro_f1(task.truth, table.found),
    }


def combined_figures(name: str, task: EmbeddedTask, model) -> dict:
    """The adapter's features become the last layer of the embeddings, and the closed form runs on those."""

    def widened(rows: np.ndarray) -> np.ndarray:
        return np.hstack([rows, model.classifier(leading_components(task, rows)).features])

    labeled, pool, test = map(widened, (task.labeled, task.pool, task.test))
    index = build_index(pool, labeled, (*task.parts, pool.shape[1] - sum(task.parts)))
    solution = Solver(index, labeled, options=SolverOptions(source="other")).solve(
        task.labels, task.num_classes
    )
    return solver_figures(name, dataclasses.replace(task, test=test), solution)


def measure(task: EmbeddedTask) -> dict:
    default, seconds, figures = task.solve(), [], probe(task)
    for name, source in (("no adaptation", "same"), ("closed form", "other")):
        started = time.process_time()
        solution = task.solve(source=source)
        seconds.append(time.process_time() - started)
        figures |= solver_figures(name, task, solution)
    figures |= solver_figures("default", task, default) | zeta_figures(task, default)
    figures["Judged to be of another source"] = default.source == "other"
    figures["CPU-seconds that adapting adds"] = seconds[1] - seconds[0]
    answered = answer_suggestions(task, default, ANSWERS)[1]
    figures["Pool F1 after 30 answers, default"] = macro_f1(task.truth, answered.found)
    figures["F1 on new images, default"] = macro_f1(task.new_truth, default.decision.decide(task.new).answer)

    figures |= adapter_figures(
        "adapter, no adversarial term", task, trained_adapter(task, task.labeled, 0, "none")
    )
    figures |= adapter_figures(
        "adapter, equal weights", task, trained_adapter(task, task.labeled, GAMMA, "none")
    )
    weighted = trained_adapter(task, task.labeled, GAMMA, "both")
    figures |= adapter_figures("adapter, w", task, weighted)
    figures |= combined_figures("adapter with w, then closed form", task, weighted)
    moved = moved_to_the_pool(task.index, task.labeled.astype(np.float32), task.labels)
    figures |= adapter_figures(
        "closed form, then adapter with w", task, trained_adapter(task, moved, GAMMA, "both")
    )
    return dict(sorted(figures.items()))


if __name__ == "__main__":
    tabulate([Path(folder) for folder in sys.argv[2:]], measure, Path(sys.argv[1]))
