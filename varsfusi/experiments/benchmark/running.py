"""Run experiments: train what they need, score their cases, and write one table and one report."""

import logging
import re
from collections import defaultdict
from dataclasses import asdict, fields, replace
from pathlib import Path

import pandas as pd
from omegaconf import DictConfig, OmegaConf

from varsfusi import __version__, schema
from varsfusi.errors import InputError
from varsfusi.evaluation.response import RESPONSE_METRICS
from varsfusi.evaluation.scoring import Scores, score
from varsfusi.evaluation.timing import time_methods
from varsfusi.experiments.benchmark import report
from varsfusi.experiments.benchmark.cases import Benchmark, Case
from varsfusi.experiments.benchmark.claims import judge_claims
from varsfusi.experiments.benchmark.decoding import check_tasks, decoding_tables
from varsfusi.experiments.benchmark.resources import PRETRAINING, CaseResources
from varsfusi.experiments.runs import describe_conditioning
from varsfusi.io.atomic import digest, file_digest, write_text
from varsfusi.io.tables import write_table
from varsfusi.models.weights import is_architecture, weights_path
from varsfusi.reporting.tables import summary_text
from varsfusi.schema import checked
from varsfusi.training.folders import default_folder, run_cache

logger = logging.getLogger(__name__)

_PASSED_ON = re.compile(
    r"[+~]*(seed|scale\.|trainer|optimizer|scheduler|callbacks|logger|scoring|conditioning)"
)
_LABELS = ("experiment", "case", "varied", "value")

Plans = dict[str, dict[str, Case]]


def _score_methods(resources: CaseResources, case: Case, kept: Path) -> Scores:
    """Each method's scores are kept in a file of their own, so that cases which overlap share them."""
    run, sampling = resources.base(case), resources.sampling(case)
    splits = resources.splits(run)
    if not (sources := resources.tested(case, splits)):
        notes = dict.fromkeys(case.methods, f"cannot run: no {case.recordings} recording")
        return Scores(pd.DataFrame(), pd.DataFrame(), notes)
    blocks = [(item.recording.identity(), item.blocks) for item in sources + splits.validation]
    scored = [blocks, *map(schema.identity, (run.data, sampling, run.scoring)), RESPONSE_METRICS]
    files, missing = {}, []
    for method, weights in zip(*resources.methods(case), strict=True):
        arguments = method.model.provenance.get("arguments")
        used = [
            method.label,
            file_digest(weights) if weights else None,
            arguments,
            method.resamples(sampling.frames),
        ]
        files[method.label] = kept / f"{digest([used, scored])}.npz"
        if resources.overwrite or not files[method.label].exists():
            missing.append(method)
    if missing:
        scores = score(missing, sources, splits.validation, sampling, run.scoring)
        for method in missing:
            scores.only(method.label).keep(files[method.label])
    scores = Scores.joined([Scores.kept(path) for path in files.values()])
    return replace(scores, pixel_size_mm=sources[0].recording.acquisition.pixel_size_mm)


def _score_case(resources: CaseResources, case: Case, kept: Path) -> Scores:
    """The networks with each of the case's seeds, and the other methods once."""
    first_seed, networks = resources.base(case).seed, list(filter(is_architecture, case.methods))
    repeats = [
        case,
        *(replace(case, methods=networks, seed=first_seed + step) for step in range(1, case.seeds)),
    ]
    parts = []
    for seed, repeat in enumerate(repeats if networks else [case], first_seed):
        parts.append(scores := _score_methods(resources, repeat, kept))
        scores.images["seed"] = scores.responses["seed"] = seed
    return Scores.joined(parts)


def _imaging(
    resources: CaseResources, name: str, cases: dict[str, Case], page: report.Report, folder: Path
) -> dict[str, list[pd.DataFrame]]:
    tables: dict[str, list[pd.DataFrame]] = {"metrics": [], "responses": [], "summary": []}
    for label, case in cases.items():
        varied, points = next(iter(case.vary), None), {}
        for point in case.points(resources.limits(case)):
            value = getattr(point, varied) if varied else None
            logger.info(f"{name}: {label}, {varied} {value}" if varied else f"{name}: {label}")
            points[value] = scores = _score_case(resources, point, folder / "cases")
            labels = dict(zip(_LABELS, (name, label, varied, value), strict=True))
            for key, table in zip(tables, (scores.images, scores.responses, scores.summary()), strict=True):
                tables[key].append(table.assign(**labels)[[*labels, *table]])
        report.add_case(page, name, label, varied, points)
    if all("tissue_db" in case.vary for case in cases.values()):
        report.add_recipe_choice(page, *(pd.concat(tables[key]) for key in ("metrics", "summary")))
    return tables


def _timing(
    resources: CaseResources, name: str, cases: dict[str, Case], page: report.Report, _: Path
) -> dict[str, list[pd.DataFrame]]:
    tables = []
    for label, case in cases.items():
        source = resources.splits(resources.base(case)).test[0]
        table = time_methods(resources.methods(case)[0], source, resources.sampling(case))
        report.add_timing(page, name, label, table)
        tables.append(table.assign(experiment=name, case=label))
        logger.info(f"{name}: {label}\n{table.round(1).to_string(index=False)}")
    return {"timing": tables}


_KINDS = {"imaging": _imaging, "timing": _timing, "decoding": decoding_tables}


def _check_inputs(resources: CaseResources, plans: Plans, kinds: dict[str, str]) -> list[str]:
    """A wrong root, method or events table stops the run now, and not after hours. Returns the data's description."""
    cases = [case for plan in plans.values() for case in plan.values()]
    runs = [
        resources.base(Case(name)) for name in dict.fromkeys([PRETRAINING, *(case.data for case in cases)])
    ]
    lines = [resources.splits(run).describe(run.data.name) for run in runs]
    for method in {method for case in cases for method in case.methods if not is_architecture(method)}:
        weights_path(method)
    for name, plan in plans.items():
        if kinds[name] == "decoding":
            check_tasks(resources, plan.values())
    if any(case.conditioning is None for case in cases):
        lines.append(describe_conditioning(runs[0]))
    return lines


def _write_tables(folder: Path, tables: dict[str, pd.DataFrame]) -> None:
    """An experiment that scores no images has its own first and last table as `metrics` and `summary`."""
    in_order = list(tables.values())
    stand_ins = {"metrics": in_order[0], "summary": in_order[-1]} if in_order else {}
    for name, table in (stand_ins | tables).items():
        write_table(folder / f"{name}.csv", table)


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
    kinds = {name: item.kind for name, item in settings.experiments.items()}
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
        resources = CaseResources(
            passed,
            settings.roots,
            Path(settings.weights_dir or weights_dir).expanduser(),
            cache,
            settings.overwrite,
            settings.events,
            settings.block_periods_s,
        )
        data = _check_inputs(resources, plans, kinds)
        logger.info("\n".join([f"Benchmark at scale {scale}, in {folder}", *data]))
        page = report.start(scale, data, f"varsfusi benchmark {' '.join(overrides)}")
        parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
        for name, plan in plans.items():
            page.section(settings.experiments[name].title or name)
            for key, found in _KINDS[kinds[name]](resources, name, plan, page, folder).items():
                parts[key] += [part for part in found if len(part)]
        tables = {key: pd.concat(pieces, ignore_index=True) for key, pieces in parts.items() if pieces}
        verdicts = judge_claims(tables)
        report.add_paper_figures(page)
        report.add_claims(page, tables)
        _write_tables(folder, tables)
        write_table(folder / "claims.csv", verdicts)
        write_text(
            folder / "config.yaml",
            f"# varsfusi {__version__}\n" + OmegaConf.to_yaml(asdict(settings) | {"overrides": passed}),
        )
        page.write(folder / "report.html")
    if "psnr" in tables.get("summary", ()):
        logger.info(summary_text(tables["summary"], ("experiment", "case", "value", "method")))
    logger.info(f"{report.claims_text(verdicts)}The report is {folder / 'report.html'}")
    return folder
