"""Run experiments: train what they need, score their cases, and write one table and one report."""

import re
from dataclasses import asdict, fields
from pathlib import Path

import pandas as pd
from omegaconf import DictConfig, OmegaConf

from varsfusi import __version__
from varsfusi.errors import InputError
from varsfusi.evaluation import report
from varsfusi.evaluation.decoding import decoding_tables
from varsfusi.evaluation.experiments import Benchmark, Case
from varsfusi.evaluation.scoring import Scores, score
from varsfusi.evaluation.timing import time_methods
from varsfusi.evaluation.workshop import PRETRAINING, Workshop
from varsfusi.io.atomic import digest, file_digest, write_text
from varsfusi.io.tables import write_table
from varsfusi.models.weights import is_architecture, weights_path
from varsfusi.reporting.page import Page
from varsfusi.reporting.tables import summary_text
from varsfusi.schema import checked
from varsfusi.training.folders import default_folder, run_cache

_PASSED_ON = re.compile(r"[+~]*(seed|scale\.|trainer|optimizer|logger|scoring)")
_LABELS = ("experiment", "case", "varied", "value")


def _score_case(shop: Workshop, case: Case, kept: Path) -> Scores:
    run, sampling = shop.base(case), shop.sampling(case)
    splits = shop.splits(run)
    if not (sources := shop.tested(case, splits)):
        return Scores(
            pd.DataFrame(),
            pd.DataFrame(),
            dict.fromkeys(case.methods, f"cannot run: no {case.recordings} recording"),
        )
    methods, paths = shop.methods(case)
    blocks = [(item.recording.identity(), item.blocks) for item in sources + splits.validation]
    used = [
        (method.label, path and file_digest(path), method.model.provenance.get("arguments"))
        for method, path in zip(methods, paths, strict=True)
    ]
    path = (
        kept
        / f"{digest([used, case.interpolate, blocks, asdict(run.data), asdict(sampling), asdict(run.scoring)])}.npz"
    )
    if shop.overwrite or not path.exists():
        score(methods, sources, splits.validation, sampling, run.scoring).keep(path)
    return Scores.kept(path)


def _imaging(
    shop: Workshop, name: str, cases: dict[str, Case], page: Page, folder: Path
) -> dict[str, list[pd.DataFrame]]:
    tables: dict[str, list[pd.DataFrame]] = {"metrics": [], "responses": [], "summary": []}
    for label, case in cases.items():
        varied, points = next(iter(case.vary), None), {}
        for point in case.points(shop.limits(case)):
            value = varied and getattr(point, varied)
            print(f"{name}: {label}" + f", {varied} {value}" * bool(varied), flush=True)
            points[value] = scores = _score_case(shop, point, folder / "cases")
            labels = dict(zip(_LABELS, (name, label, varied, value), strict=True))
            for key, table in zip(tables, (scores.images, scores.responses, scores.summary()), strict=True):
                tables[key].append(table.assign(**labels)[[*labels, *table]])
        report.add_case(page, label, varied, points)
    return tables


def _timing(
    shop: Workshop, name: str, cases: dict[str, Case], page: Page, _: Path
) -> dict[str, list[pd.DataFrame]]:
    tables = []
    for label, case in cases.items():
        source = shop.splits(shop.base(case)).test[0]
        table = time_methods(shop.methods(case)[0], source, shop.sampling(case))
        report.add_timing(page, label, table)
        tables.append(table.assign(experiment=name, case=label))
        print(f"{name}: {label}\n{table.round(1).to_string(index=False)}", flush=True)
    return {"timing": tables}


_KINDS = {"imaging": _imaging, "timing": _timing, "decoding": decoding_tables}


def benchmark(config: DictConfig, scale: str, overrides: list[str]) -> Path:
    """Run `config`. Of the user's `overrides`, those about training and scoring reach every run."""
    settings = checked(Benchmark, config, [item.name for item in fields(Benchmark)])
    if scale == "auto":
        scale = "paper" if any(root is not None for root in settings.roots.values()) else "demo"
    if empty := [name for name, root in settings.roots.items() if root is not None and not root.strip()]:
        raise InputError(
            f"roots.{empty[0]} is empty", "Give a recording, a prepared store or a folder of them."
        )
    passed = [f"scale={scale}", *filter(_PASSED_ON.match, overrides)]
    plans = {
        name: item.checked_cases(settings.methods, settings.extra_methods)
        for name, item in settings.experiments.items()
    }
    identity = [
        passed,
        settings.roots,
        {name: [*map(asdict, cases.values())] for name, cases in plans.items()},
    ]
    if settings.output_dir is None:
        folder, weights_dir = default_folder("benchmark", identity), Path("outputs/benchmark-weights")
    else:
        weights_dir = (folder := Path(settings.output_dir).expanduser()) / "weights"
    with run_cache(folder, settings.cache_dir) as cache:
        shop = Workshop(
            passed,
            settings.roots,
            Path(settings.weights_dir or weights_dir).expanduser(),
            cache,
            settings.overwrite,
        )
        # A wrong root or method stops the run now, and not after hours of training.
        cases = [case for own in plans.values() for case in own.values()]
        runs = [
            shop.base(Case(name)) for name in dict.fromkeys([PRETRAINING, *(case.data for case in cases)])
        ]
        data = [shop.splits(run).describe(run.data.name) for run in runs]
        for method in {method for case in cases for method in case.methods if not is_architecture(method)}:
            weights_path(method)
        print("\n".join([f"Benchmark at scale {scale}, in {folder}", *data]), flush=True)
        page = report.start(scale, data, f"varsfusi benchmark {' '.join(overrides)}")
        tables: dict[str, list[pd.DataFrame]] = {}
        for name, own in plans.items():
            page.section(settings.experiments[name].title or name)
            for key, parts in _KINDS[settings.experiments[name].kind](shop, name, own, page, folder).items():
                tables.setdefault(key, []).extend(part for part in parts if len(part))
        own_tables = list(tables.values())
        for alias, at in (("metrics", 0), ("summary", -1)):  # an experiment that scores no images has its own
            tables[alias] = tables.get(alias) or own_tables[at]
        joined = {key: pd.concat(parts, ignore_index=True) for key, parts in tables.items() if parts}
        for key, table in joined.items():
            write_table(folder / f"{key}.csv", table)
        write_text(
            folder / "config.yaml",
            f"# varsfusi {__version__}\n" + OmegaConf.to_yaml(asdict(settings) | {"overrides": passed}),
        )
        page.write(folder / "report.html")
    if "psnr" in joined["summary"]:
        print(
            summary_text(
                joined["summary"].dropna(axis=1, how="all"), ("experiment", "case", "value", "method")
            )
        )
    print(f"The report is {folder / 'report.html'}")
    return folder
