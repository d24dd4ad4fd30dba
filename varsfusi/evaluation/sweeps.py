"""One table across the runs of a `--multirun` sweep."""

from pathlib import Path
from typing import Any

import pandas as pd
from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from varsfusi.io.tables import write_table
from varsfusi.reporting.tables import summary_text

OVERRIDES = "overrides.txt"


class SweepTable(Callback):
    """Joins the runs' summaries into `sweep.csv`, with a column for each key that differs between them."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        for stale in Path(config.hydra.sweep.dir).glob(f"*/{OVERRIDES}"):  # of an earlier, longer sweep
            stale.unlink()

    def on_multirun_end(self, config: DictConfig, **_: Any) -> None:
        root = Path(config.hydra.sweep.dir)
        done = sorted(
            (path.parent for path in root.glob(f"*/{OVERRIDES}")), key=lambda path: (len(path.name), path)
        )
        if not done:
            return
        lines = [(folder / OVERRIDES).read_text("utf-8").splitlines() for folder in done]
        settings = pd.DataFrame([dict(line.partition("=")[::2] for line in own) for own in lines])
        settings = settings.loc[:, settings.nunique(dropna=False) > 1].assign(
            run=[folder.name for folder in done]
        )
        summaries = [pd.read_csv(folder / "summary.csv").assign(run=folder.name) for folder in done]
        table = settings.merge(pd.concat(summaries), on="run", suffixes=("", "_scored"))
        write_table(root / "sweep.csv", table)
        print(
            f"\n{summary_text(table, (*settings, 'case', 'method'))}\nThe sweep's table is {root / 'sweep.csv'}"
        )
