"""The commands that take Hydra overrides."""

from typer import Context


def _launch(context: Context) -> None:
    from varsfusi.evaluation.launch import launch

    launch(context.command.name or "", context.args)


def train(context: Context) -> None:
    """Train a model: varsfusi train model=varsfusi data=multimice data.root=DIR

    Takes Hydra overrides and --multirun; `--cfg job` lists every key. The same command resumes a stopped run.
    """
    _launch(context)


def finetune(context: Context) -> None:
    """Adapt weights to a recording: varsfusi finetune weights=rt data.root=FILE

    Takes Hydra overrides and --multirun; `--cfg job` lists every key.
    """
    _launch(context)


def evaluate(context: Context) -> None:
    """Score methods on test blocks: varsfusi evaluate data=multimice weights=PATH

    Takes Hydra overrides and --multirun; `--cfg job` lists every key.
    """
    _launch(context)


def benchmark(context: Context) -> None:
    """Run the paper's experiments: varsfusi benchmark experiment=comparison

    Takes Hydra overrides and --multirun; `--cfg job` lists every key, and an unknown experiment lists them all.
    """
    _launch(context)
