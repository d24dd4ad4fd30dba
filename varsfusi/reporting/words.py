"""Words that titles, reports and messages share."""

from collections.abc import Sequence

PAPERS = {
    "vars": "Tolooshams et al., VARS-fUSI: Variable Sampling for Fast and Efficient Functional Ultrasound Imaging "
    "using Neural Operators.",
    "decoding": "Norman et al. (2021), Single-trial decoding of movement intentions using functional ultrasound "
    "neuroimaging. Neuron 109.",
    "bmi": "Griggs et al. (2024), Decoding motor plans using a closed-loop ultrasonic brain-machine interface. "
    "Nature Neuroscience 27.",
    "ofusa": "Huang et al., OfUSA: OpenfUS Analyzer, a versatile open-source framework for the analysis and "
    "visualization of functional ultrasound imaging data across animal models.",
    "networks": "Lehmann et al. (2023), Deriving 3D Functional Brain Regions from Multi-Slice Functional Ultrasound "
    "Data Using ICA and IVA. doi:10.1109/IEEECONF59524.2023.10477081.",
    "compcor": "Behzadi et al. (2007), A component based noise correction method (CompCor) for BOLD and perfusion "
    "based fMRI. NeuroImage 37.",
}
CORRECTIONS = {
    "fdr": "corrected for the false discovery rate",
    "bonferroni": "Bonferroni-corrected",
    "permutation": "family-wise, by permutation",
    "cluster": "family-wise, by cluster extent",
    "none": "uncorrected",
}


def labelled(text: str, simulated: bool) -> str:
    """Whatever shows simulated data says so."""
    return f"{text} (simulated)".lstrip() if simulated else text


def significance(alpha: float, correction: str) -> str:
    return f"p < {alpha:g}, {CORRECTIONS[correction]}"


def counted(count: int, noun: str) -> str:
    """`1 run`, `2 runs`."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(names: Sequence[str]) -> str:
    """`a`, `a and b`, `a, b and c`."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
