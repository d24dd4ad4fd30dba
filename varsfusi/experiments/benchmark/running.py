"""Run experiments: train what they need, score their cases, and write one table and one report."""

import logging
from collections import defaultdict
from dataclasses import asdict, fields, replace
from pathlib import Path

import pandas as pd
from omegaconf import OmegaConf

from varsfusi import schema
from varsfusi.errors import InputError
from varsfusi.evaluation.response import RESPONSE_METRICS
from varsfusi.evaluation.scoring import Scores, score, unseen_by
from varsfusi.evaluation.timing import time_methods
from varsfusi.experiments import keys, run_folder
from varsfusi.experiments.benchmark import report
from varsfusi.experiments.benchmark.cases import Benchmark, Case
from varsfusi.experiments.benchmark.claims import judge_claims
from varsfusi.experiments.benchmark.decoding import check_tasks, decoding_tables
from varsfusi.experiments.benchmark.resources import PRETRAINING, CaseResources, Overrides
from varsfusi.experiments.configs import lies_under
from varsfusi.experiments.jobs import absolute, own_code
from varsfusi.experiments.objects import make_metrics
from varsfusi.experiments.request import Request
from varsfusi.experiments.runs import OUTPUTS, default_folder, describe_conditioning
from varsfusi.io.atomic import digest
from varsfusi.io.tables import write_table
from varsfusi.models.weights import is_architecture, takes_conditioning
from varsfusi.reporting.tables import summary_text, terminal_table
from varsfusi.schema import checked

logger = logging.getLogger(__name__)

_OWN_KEYS = [item.name for item in fields(Benchmark)]
_CHOSEN_BY_CASES = {
    "data": "roots.NAME=DIR",
    "sampling": "sampling.frames",
    "model": "methods=[NAME]",
    "weights": "extra_methods=[PATH]",
}
_LABELS = ("experiment", "case", "varied", "value")

Plans = dict[str, dict[str, Case]]


def _score_methods(resources: CaseResources, case: Case, kept: Path) -> Scores:
    """Each method's scores are kept in a file of their own, so that cases which overlap share them."""
    run = resources.base(case)
    sampling = resources.sampling(case)
    validation = resources.splits(case).validation
    if not (sources := resources.tested(case)):
        notes = dict.fromkeys(case.methods, f"cannot run: no {case.recordings} recording")
        return Scores(pd.DataFrame(), pd.DataFrame(), notes)
    methods = resources.methods(case)
    seed = resources.base(replace(case, seed=None)).seed
    sources = unseen_by(methods, sources)
    blocks = [
        [item.recording.identity(), item.animal, item.seen, item.identity()] for item in sources + validation
    ]
    measures = [RESPONSE_METRICS, run.metrics, own_code(run.metrics), seed]
    scored = [blocks, *map(schema.identity, (run.data, sampling, run.scoring)), measures]
    files = {
        method.label: kept / f"{digest([method.identity(), method.resamples(sampling.frames), scored])}.npz"
        for method in methods
    }
    if missing := [method for method in methods if resources.overwrite or not files[method.label].exists()]:
        scores = score(
            missing, sources, validation, sampling, run.scoring, metrics=make_metrics(run), seed=seed
        )
        for method in missing:
            scores.only(method.label).keep(files[method.label])
    scores = Scores.joined([Scores.kept(path) for path in files.values()])
    return replace(scores, pixel_size_mm=sources[0].recording.acquisition.pixel_size_mm)


def _score_case(resources: CaseResources, case: Case, kept: Path) -> Scores:
    """The networks with each of the case's seeds, and the other methods once."""
    first_seed = resources.base(case).seed
    networks = list(filter(is_architecture, case.methods))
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
    resources: CaseResources, name: str, cases: dict[str, Case], page: report.Report | None, folder: Path
) -> dict[str, list[pd.DataFrame]]:
    tables: dict[str, list[pd.DataFrame]] = {"metrics": [], "responses": [], "summary": []}
    for label, case in cases.items():
        varied = next(iter(case.vary), None)
        points = {}
        for point in case.points(resources.limits(case)):
            value = getattr(point, varied) if varied else None
            logger.info(f"{name}: {label}, {varied} {value}" if varied else f"{name}: {label}")
            points[value] = scores = _score_case(resources, point, folder / "cases")
            labels = dict(zip(_LABELS, (name, label, varied, value), strict=True))
            for key, table in zip(tables, (scores.images, scores.responses, scores.summary()), strict=True):
                tables[key].append(table.assign(**labels)[[*labels, *table]])
        if page is not None:
            report.add_case(page, name, label, varied, points)
    if page is not None and all("tissue_db" in case.vary for case in cases.values()):
        report.add_recipe_choice(page, *(pd.concat(tables[key]) for key in ("metrics", "summary")))
    return tables


def _timing(
    resources: CaseResources, name: str, cases: dict[str, Case], page: report.Report | None, _: Path
) -> dict[str, list[pd.DataFrame]]:
    tables = []
    for label, case in cases.items():
        source = resources.splits(case).test[0]
        table = time_methods(resources.methods(case), source, resources.sampling(case))
        if page is not None:
            report.add_timing(page, name, label, table)
        tables.append(table.assign(experiment=name, case=label))
        logger.info(f"{name}: {label}\n{terminal_table(table.round(1), ['method'])}")
    return {"timing": tables}


_KINDS = {"imaging": _imaging, "timing": _timing, "decoding": decoding_tables}


def _refuse_idle_keys(
    request: Request, resources: CaseResources, cases: list[Case], has_decoding: bool
) -> None:
    """A typed key must act in at least one run."""
    reason = "no run of this benchmark takes it, or every case sets it"
    refused = dict.fromkeys(resources.overrides, reason)
    for case in cases:
        for given, reasons in resources.refusals(case):
            refused = {
                key: reasons.get(key, why)
                for key, why in refused.items()
                if key in reasons or key not in given
            }
    for key in list(refused):
        if lies_under(key, "scale") and keys.is_referred_to(request.config, key, ["experiments"]):
            del refused[key]
    used = {case.data for case in cases}
    if any(
        is_architecture(method) and case.weights != "scratch" for case in cases for method in case.methods
    ):
        used.add(PRETRAINING)
    for key, value in request.typed.items():
        section, _, name = ("roots.multimice" if key == "data.root" else key).partition(".")
        if value is not None and section in ("roots", "events", "block_periods_s") and name not in used:
            refused[key] = f"no case uses {name}"
        elif value is not None and section in ("events", "block_periods_s") and not has_decoding:
            refused[key] = "no experiment decodes"
    keys.refuse(refused)


def _check_inputs(
    request: Request, resources: CaseResources, plans: Plans, kinds: dict[str, str]
) -> list[str]:
    """A wrong key, root, method or events table stops the run now, and not after hours. Describes the data."""
    cases = [case for plan in plans.values() for case in plan.values()]
    cases = [point for case in cases for point in case.points(resources.limits(case))]
    _refuse_idle_keys(request, resources, cases, "decoding" in kinds.values())
    make_metrics(resources.base(cases[0]))
    for name, plan in plans.items():
        if kinds[name] == "decoding":
            check_tasks(resources, plan.values())
    lines = [resources.splits(case).describe(resources.base(case).data.name) for case in _data_sets(plans)]
    networks = [
        name
        for case in cases
        if case.conditioning is None
        for name in case.methods
        if takes_conditioning(name)
    ]
    return lines + [describe_conditioning(resources.pretraining(name)) for name in networks[:1]]


def _data_sets(plans: Plans) -> list[Case]:
    names = [case.data for plan in plans.values() for case in plan.values()]
    return [Case(name) for name in dict.fromkeys([PRETRAINING, *names])]


def _passed_on(request: Request, settings: Benchmark) -> Overrides:
    """Every key but the benchmark's own reaches every run."""
    for group, remedy in _CHOSEN_BY_CASES.items():
        if group in request.groups or group in request.typed:
            raise InputError(
                f"each case of a benchmark chooses its own {group}", f"Use {remedy}, or edit the cases."
            )
    passed = {word.lstrip("+~").partition("=")[0]: word for word in settings.overrides}
    passed.setdefault("scale", f"scale={OmegaConf.select(request.config, 'scale.name')}")
    for key, word in request.as_overrides().items():
        if (
            key.split(".")[0] not in (*_OWN_KEYS, "experiment")
            and key != "data.root"
            and word != "scale=auto"
        ):
            passed[key] = word
    return passed


def _write_tables(folder: Path, tables: dict[str, pd.DataFrame]) -> None:
    """An experiment that scores no images has its own first and last table as `metrics` and `summary`."""
    in_order = list(tables.values())
    stand_ins = {"metrics": in_order[0], "summary": in_order[-1]} if in_order else {}
    for name, table in (stand_ins | tables).items():
        write_table(folder / f"{name}.csv", table)


def _describe(folder: Path, settings: Benchmark, resources: CaseResources, plans: Plans) -> None:
    saved = keys.without(asdict(settings), ["overwrite", "report"])
    saved["overrides"] = list(resources.overrides.values())
    for section in ("roots", "events"):
        saved[section] = {name: path and absolute(path) for name, path in saved[section].items()}
    if resources.pretraining_data != PRETRAINING:
        saved["data"] = {"root": saved["roots"].pop(PRETRAINING)}
    run_folder.write_config(folder, "benchmark", saved)
    tables = [resources.splits(case).table().assign(data=case.data) for case in _data_sets(plans)]
    write_table(folder / run_folder.SPLITS, pd.concat(tables))


def benchmark(request: Request) -> Path:
    """Run the experiments that `request` asks for, and return their folder."""
    settings = checked(Benchmark, request.config, [key for key in _OWN_KEYS if key in request.config])
    own_root = OmegaConf.select(request.config, "data.root")
    if own_root is not None and settings.roots.setdefault(PRETRAINING, own_root) != own_root:
        keys.refuse({"data.root": "roots.multimice is set too, and wins"})
    if empty := [name for name, root in settings.roots.items() if root is not None and not root.strip()]:
        raise InputError(
            f"roots.{empty[0]} is empty", "Give a recording, a prepared store or a folder of them."
        )
    passed = _passed_on(request, settings)
    kinds = {name: item.kind for name, item in settings.experiments.items()}
    plans = {
        name: item.checked_cases(settings.methods, settings.extra_methods)
        for name, item in settings.experiments.items()
    }
    if not any(plans.values()):
        raise InputError("there is no case to run", "Choose an experiment, such as experiment=comparison.")
    if settings.output_dir is None:
        cases = {name: [*map(asdict, plan.values())] for name, plan in plans.items()}
        folder = default_folder("benchmark", [list(passed.values()), settings.roots, cases])
        weights_dir = OUTPUTS / "benchmark-weights"
    else:
        weights_dir = (folder := Path(settings.output_dir).expanduser()) / "weights"
    with run_folder.run_cache(folder, settings.cache_dir) as cache:
        resources = CaseResources(
            passed,
            settings.roots,
            Path(settings.weights_dir or weights_dir).expanduser(),
            cache,
            settings.overwrite,
            settings.events,
            settings.block_periods_s,
            PRETRAINING if own_root is None else "custom",
        )
        data = _check_inputs(request, resources, plans, kinds)
        scale = passed["scale"].removeprefix("scale=")
        logger.info("\n".join([f"Benchmark at scale {scale}, in {folder}", *data]))
        _describe(folder, settings, resources, plans)
        page = report.start(scale, data, f"varsfusi benchmark {' '.join(request.words)}")
        parts: dict[str, list[pd.DataFrame]] = defaultdict(list)
        for name, plan in plans.items():
            page.section(settings.experiments[name].title or name)
            for key, found in _KINDS[kinds[name]](
                resources, name, plan, page if settings.report else None, folder
            ).items():
                parts[key] += [part for part in found if len(part)]
        tables = {key: pd.concat(pieces, ignore_index=True) for key, pieces in parts.items() if pieces}
        verdicts = judge_claims(tables)
        _write_tables(folder, tables)
        write_table(folder / "claims.csv", verdicts)
        if settings.report:
            report.add_paper_figures(page)
            report.add_upsets_in_brief(page)
            report.add_claims(page, tables)
            page.write(folder / "report.html")
        else:
            for stale in [folder / "report.html", *page.earlier_files(folder)]:
                stale.unlink(missing_ok=True)
    if "psnr" in tables.get("summary", ()):
        logger.info(summary_text(tables["summary"], ("experiment", "case", "value", "method")))
    where = f"The report is {folder / 'report.html'}" if settings.report else f"The tables are in {folder}"
    logger.info(f"{report.claims_text(verdicts)}{where}")
    return folder
