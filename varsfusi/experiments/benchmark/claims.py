"""The claims of Tolooshams et al., each judged from a benchmark's tables."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import pandas as pd

from varsfusi.evaluation.intervals import Estimate, paired
from varsfusi.evaluation.scoring import REFERENCE
from varsfusi.experiments.benchmark.origin import MEASURED, origin
from varsfusi.reporting.tables import with_interval

HELD = "held"
NOT_HELD = "not held"
UNDECIDED = "undecided"
NOT_RUN = "Not run"

_VARS = "varsfusi"
_ALONE = {"anchored": "anchored_alone", "whitened": "whitening_alone"}
_CLOSE_DB = 0.5
_CLOSE_ACCURACY = 0.05
_TABLES = {"psnr": "metrics", "psnr_paper": "metrics", "response_gain": "responses", "accuracy": "decoding"}
_UNITS = {"psnr": " dB", "psnr_paper": " dB", "response_gain": "", "accuracy": ""}


class Term(NamedTuple):
    """One method's scores in one case, at one of its varied values."""

    weight: float
    case: str
    method: str
    value: int | None = None


class Difference(NamedTuple):
    """It supports its claim if `offset + sum(terms)` is above `-margin`."""

    label: str
    """`{rival}` in it stands for the method of the last term."""
    terms: list[Term]
    metric: str = "psnr"
    margin: float = 0.0
    offset: float = 0.0


class Claim(NamedTuple):
    text: str
    experiment: str
    differences: list[Difference]


def _lead(
    case: str,
    rival: str,
    method: str = _VARS,
    value: int | None = None,
    metric: str = "psnr",
    margin: float = 0,
) -> Difference:
    terms = [Term(1, case, method, value), Term(-1, case, rival, value)]
    return Difference(f"{case}, over {{rival}}", terms, metric, margin)


def _leads(cases: list[str], rivals: list[str]) -> list[Difference]:
    return [_lead(case, rival) for case in cases for rival in rivals]


def _gain(case: str, fewer: int, more: int) -> Difference:
    terms = [Term(1, case, _VARS, more), Term(-1, case, _VARS, fewer)]
    return Difference(f"{more} over {fewer} frames", terms)


def _smaller_loss(rival: str) -> Difference:
    ours = [Term(1, "half rate", _VARS), Term(-1, "full rate", _VARS)]
    theirs = [Term(-1, "half rate", rival), Term(1, "full rate", rival)]
    return Difference("the loss of {rival} less its own", ours + theirs)


_SVDS = ["svd", "svd_tuned"]
_MODES = ["reduced time, unseen recordings", "reduced sampling, unseen recordings"]
_HUMAN_64 = "reduced sampling, 64 frames, unseen recordings"
_TASKS = [
    "saccade, reduced time",
    "saccade, reduced sampling",
    "effectors, reduced time",
    "effectors, reduced sampling, 64 frames",
]

CLAIMS = [
    Claim(
        "VARS-fUSI beats DnCNN and both Deep-fUS (fig. 2b)",
        "comparison",
        _leads(["multimice"], ["dncnn", "deep_fus_base", "deep_fus"]),
    ),
    Claim("It beats SVD-fUSI, also when that is tuned (fig. 2b)", "comparison", _leads(["multimice"], _SVDS)),
    Claim(
        f"It comes close to Oracle, here within {_CLOSE_DB} dB (fig. 2b)",
        "comparison",
        [_lead("multimice", "oracle", margin=_CLOSE_DB)],
    ),
    Claim(
        "On a new mouse, it beats SVD-fUSI and Deep-fUS with no fine-tuning (fig. 2d)",
        "comparison",
        _leads(["new mouse"], [*_SVDS, "deep_fus"]),
    ),
    Claim("At half the rate, it stays above SVD-fUSI (fig. 3b)", "half_rate", _leads(["half rate"], _SVDS)),
    Claim(
        "At half the rate, it loses less than DnCNN and Deep-fUS (fig. 3b)",
        "half_rate",
        [_smaller_loss("dncnn"), _smaller_loss("deep_fus")],
    ),
    Claim(
        "A higher rate helps with no retraining (fig. 3c)",
        "rate",
        [_gain("monkey, unseen recordings", 32, 48), _gain("monkey, unseen recordings", 48, 64)],
    ),
    Claim(
        "A longer window helps with no retraining (fig. 3d)",
        "duration",
        [_gain("multimice", 32, 64), _gain("multimice", 64, 128)],
    ),
    Claim(
        "Fine-tuned, it beats SVD-fUSI and Deep-fUS on the monkey (figs. 4, S5)",
        "monkey",
        _leads(_MODES, [*_SVDS, "deep_fus"]),
    ),
    Claim(
        "Fine-tuned, it beats SVD-fUSI and Deep-fUS on the human (fig. 5)",
        "human",
        _leads(_MODES, [*_SVDS, "deep_fus"]),
    ),
    Claim(
        "With 64 frames on the human, it beats Oracle's 32 (fig. 5f)",
        "human",
        [Difference("over {rival}", [Term(1, _HUMAN_64, _VARS), Term(-1, _MODES[1], "oracle")])],
    ),
    Claim(
        "It is ahead of Deep-fUS after 100 steps of fine-tuning (fig. 1c)",
        "tuning_steps",
        [_lead("monkey", "deep_fus", value=100)],
    ),
    Claim(
        "Guidance helps (figs. S3a, S4)",
        "ablations",
        _leads(["multimice", "new mouse", "monkey, tuned"], ["varsfusi_no_guidance"]),
    ),
    Claim(
        "Complex input carries over to a new mouse better than real input (fig. S4)",
        "ablations",
        [_lead("new mouse", "varsfusi_real", method="varsfusi_no_guidance")],
    ),
    Claim(
        "From scratch on a few blocks, it beats Deep-fUS (fig. S3b)",
        "ablations",
        _leads(["human, from scratch"], ["deep_fus"]),
    ),
    Claim(
        "Pretraining on mice beats training from scratch (figs. 5, S3b)",
        "ablations",
        [Difference("human", [Term(1, "human, tuned", _VARS), Term(-1, "human, from scratch", _VARS)])],
    ),
    Claim(
        "It dampens responses (figs. 5e, S8)",
        "comparison",
        [Difference("1 less the response gain", [Term(-1, "multimice", _VARS)], "response_gain", offset=1)],
    ),
    Claim(
        f"It decodes like the reference, here within {_CLOSE_ACCURACY} in accuracy (figs. 4, 5)",
        "decoding",
        [_lead(task, REFERENCE, metric="accuracy", margin=_CLOSE_ACCURACY) for task in _TASKS],
    ),
    Claim(
        "It decodes better than Deep-fUS (figs. 4d, 4h, 5d)",
        "decoding",
        [_lead(task, "deep_fus", metric="accuracy") for task in _TASKS[:3]],
    ),
]


def verdict(estimate: Estimate, margin: float = 0.0) -> str:
    """Whether the whole interval lies above `-margin`, below it, or neither. No interval decides nothing."""
    if estimate.mean - estimate.half_width > -margin:
        return HELD
    return NOT_HELD if estimate.mean + estimate.half_width < -margin else UNDECIDED


def _rows(table: pd.DataFrame | None, experiment: str, term: Term) -> pd.DataFrame:
    if table is None:
        return pd.DataFrame()
    rows = table[(table["experiment"] == experiment) & (table["case"] == term.case)]
    rows = rows[rows["method"] == term.method]
    return rows if term.value is None else rows[rows["value"] == term.value]


class _Finding(NamedTuple):
    verdict: str
    evidence: str
    over: set[str]
    conditionings: set[str]
    rows: list[pd.DataFrame]
    """All that it rests on."""


def _find(claim: Claim, tables: Mapping[str, pd.DataFrame], name: Callable[[str], str]) -> _Finding:
    verdicts = []
    evidence = []
    conditionings = set()
    samples = set()
    used = []
    for difference in claim.differences:
        label = difference.label.format(rival=name(difference.terms[-1].method))
        metric = difference.metric
        table = tables.get(_TABLES[metric])
        terms = [(term.weight, _rows(table, claim.experiment, term)) for term in difference.terms]
        if any(metric not in rows or rows[metric].isna().all() for _, rows in terms):
            verdicts.append(UNDECIDED)
            evidence.append(f"{label}: not scored")
            continue
        found = paired(terms, metric)
        found = found._replace(mean=found.mean + difference.offset)
        verdicts.append(verdict(found, difference.margin))
        evidence.append(f"{label}: {with_interval(found.mean, found.half_width, 2)}{_UNITS[metric]}")
        conditionings |= set(terms[0][1]["conditioning"].dropna())
        samples.add(found.over)
        used += [rows for _, rows in terms]
    if not used:
        evidence = [f"{NOT_RUN}: it needs experiment={claim.experiment} with its own methods"]
    worst = next(own for own in (NOT_HELD, UNDECIDED, HELD) if own in verdicts)
    return _Finding(worst, "; ".join(evidence), samples, conditionings, used)


def _conditionings_own(
    claim: Claim, conditionings: set[str], tables: Mapping[str, pd.DataFrame], name: Callable[[str], str]
) -> str:
    """The claim's differences, with the conditioning alone in VARS-fUSI's place; empty if that was not scored."""
    alone = _ALONE.get(", ".join(conditionings))
    if alone is None or any(own.terms[0].method != _VARS for own in claim.differences):
        return ""
    differences = []
    for own in claim.differences:
        terms = [term._replace(method=alone) if term.method == _VARS else term for term in own.terms]
        differences.append(own._replace(terms=terms))
    found = _find(claim._replace(differences=differences), tables, name)
    return found.evidence if found.rows else ""


def _judge(claim: Claim, tables: Mapping[str, pd.DataFrame], name: Callable[[str], str]) -> dict[str, object]:
    found = _find(claim, tables, name)
    by_paper = None
    if all(difference.metric == "psnr" for difference in claim.differences):
        differences = [difference._replace(metric="psnr_paper") for difference in claim.differences]
        by_paper = _find(claim._replace(differences=differences), tables, name)
    rests_on = origin(*found.rows) if found.rows else ""
    return {
        "claim": claim.text,
        "verdict": found.verdict,
        "conditioning": ", ".join(sorted(found.conditionings)),
        "evidence": found.evidence,
        "over": "; ".join(sorted(found.over)),
        "verdict_psnr_paper": by_paper.verdict if by_paper else "",
        "evidence_psnr_paper": by_paper.evidence if by_paper else "",
        "simulated": rests_on != MEASURED if found.rows else None,
        "rests_on": rests_on,
        "evidence_conditioning_alone": _conditionings_own(claim, found.conditionings, tables, name),
    }


def judge_claims(tables: Mapping[str, pd.DataFrame], name: Callable[[str], str] = str) -> pd.DataFrame:
    """A row per claim, from a benchmark's `metrics`, `responses` and `decoding` tables, of which any may be absent.

    The evidence calls each method `name(its key)`.
    """
    return pd.DataFrame([_judge(claim, tables, name) for claim in CLAIMS])
