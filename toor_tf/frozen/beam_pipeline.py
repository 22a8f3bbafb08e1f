"""Fills a shared cache with features, a shard at a time, on any runner of Apache Beam."""

from collections.abc import Sequence

from toor_tf.config.settings import Settings
from toor_tf.config.shard import Shard
from toor_tf.errors import ToorError
from toor_tf.frozen.given_images import embed_given, list_given
from toor_tf.shell import pip_install

# Beam's own default downloads a program to run the pipeline with. This runner comes with the package.
_LOCAL_RUNNER = "--runner=apache_beam.runners.portability.fn_api_runner.FnApiRunner"


def embed_shard(number: int, total: int, images: str, settings: Settings) -> None:
    """One worker's task. Beam may repeat it, which costs little, since what is done is in the cache."""
    embed_given(*list_given(images, settings), Shard(number, total))


def embed_on_beam(images: str, settings: Settings, shards: int, options: Sequence[str]) -> None:
    """Runs the pipeline, and waits for its end.

    Args:
        images: A folder, an archive or a manifest, under a path that holds on every worker.
        settings: With nothing left to choose, so that all workers embed alike. Each must reach `cache_dir`.
        shards: How many tasks the images are divided into.
        options: Beam's own flags, such as `--direct_num_workers=4`.

    Raises:
        ToorError: If Beam is not installed, refuses an option, or a worker fails.
    """
    try:
        import apache_beam as beam
        from apache_beam.options.pipeline_options import PipelineOptions
    except ImportError as error:
        raise ToorError(f"--beam_shards needs Apache Beam. Run: {pip_install('beam')}") from error

    try:
        with beam.Pipeline(options=PipelineOptions([_LOCAL_RUNNER, *options])) as pipeline:
            _ = (
                pipeline
                | "Shards" >> beam.Create(range(shards), reshuffle=False)
                | "Spread" >> beam.Reshuffle()  # Or a runner might give all the shards to one worker.
                | "Embed" >> beam.Map(embed_shard, shards, images, settings)
            )
    except Exception as error:  # A runner hands on a worker's whole traceback, in a class of its own.
        lines = str(error).strip().splitlines() or [type(error).__name__]
        raise ToorError(
            f"The Beam pipeline failed: {lines[-1]}\nWhat was embedded stays in the cache. "
            "--verbose shows the traceback."
        ) from error
