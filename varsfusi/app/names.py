"""What the app calls commands, settings and choices. Forms and messages both take their names from here."""

from collections.abc import Iterable
from typing import NamedTuple

from varsfusi.reporting.names import proper_name


class Command(NamedTuple):
    title: str
    """The title of the command's job."""
    place: str
    """Where in the app it is started."""


COMMANDS = {
    "info": Command("Overview", "the Open page"),
    "simulate": Command("Simulation", "the examples of the Open page"),
    "check": Command("Check of the models", "the Check page"),
    "reconstruct": Command("Reconstruction", "the Reconstruct page"),
    "batch": Command("Batch of sessions", "the Batch page"),
    "watch": Command("Live reconstruction", "the Live page"),
    "finetune": Command("Fine-tuning", "the Fine-tune page"),
    "analyze": Command("Study analysis", "the Study tab of Analyse"),
    "decode": Command("Decoding", "the Decoding tab of Analyse"),
    "connectivity": Command("Connectivity", "the Connectivity tab of Analyse"),
    "networks": Command("Networks", "the Networks tab of Analyse"),
    "motion": Command("Motion correction", "the Motion correction tab of Analyse"),
    "place": Command("Adding to a study", "the Add a run tab of Analyse"),
    "register": Command("Registration", "the Register page"),
    "plot": Command("Picture", "the Explore page"),
}
SECTIONS = {
    "runs": "Runs and trials",
    "motion": "Motion correction",
    "mask": "Brain mask",
    "quality": "Quality",
    "denoise": "Denoising",
    "glm": "Model and contrasts",
    "registration": "Registration",
    "atlas": "Atlas",
    "group": "Group statistics",
}
"""The folds of a study's form, by the pipeline's sections."""
TUNING_FIELDS = {
    "data.root": "recording",
    "weights": "start from",
    "trainer.max_steps": "steps",
    "data.split.train_blocks": "blocks to learn from",
    "output_dir": "output folder",
    "sampling": "frames of an image",
    "scale": "learn from",
    "data.clutter_rank": "reference's clutter rank",
    "data.filter": "reference's filter",
}
"""The fields of Fine-tune, by the config keys that they set."""
READING_KEYS = {
    "frame_rate": "data.frame_rate_hz",
    "block_frames": "data.block_frames",
    "width": "data.width",
    "variable": "data.variable",
    "axes": "data.axes",
}
"""The config keys, by the flags for reading that say the same."""

_UNITS = {"s": "s", "mm": "mm", "hz": "Hz"}
_SPELLINGS = {
    "tsnr": "tSNR",
    "cnr": "CNR",
    "fir": "FIR",
    "f": "F",
    "compcor": "CompCor",
    "brainglobe": "BrainGlobe",
    "dir": "folder",
}
_CHOICES = {
    "nunez-elizalde": "Nunez-Elizalde",
    "iconeus": "Iconeus",
    "effusive": "Effusive",
    "echoframe": "EchoFrame",
    "pcalda": "PCA and LDA",
    "cpca": "classwise PCA",
    "ica": "ICA",
    "iva-g": "IVA-G",
    "iva-l-sos": "IVA-L-SOS",
    "fdr": "false discovery rate",
    "bonferroni": "Bonferroni",
    "ar1": "AR(1)",
    "ols": "ordinary least squares",
    "claron2021": "Claron 2021",
    "verhoef2025": "Verhoef 2025",
    "spm": "SPM",
    "glover": "Glover",
    "one_sample": "one-sample",
    "two_sample": "two-sample",
    "ofusa": "OfUSA",
    "coolwarm": "blue to red, soft",
    "RdBu_r": "blue to red, deep",
}


def job_title(command: str) -> str:
    return COMMANDS[command].title if command in COMMANDS else command.capitalize()


def setting_label(key: str) -> str:
    """A pipeline's key as a label: `fir_bin_s` is `FIR bin, s`."""
    words = key.split("_")
    unit = f", {_UNITS[words.pop()]}" if words[-1] in _UNITS else ""
    return " ".join(_SPELLINGS.get(word, word) for word in words) + unit


def choice_name(choice: str) -> str:
    return _CHOICES.get(choice) or proper_name(choice).replace("_", " ")


def menu(choices: Iterable[str]) -> dict[str, str]:
    """Each choice with the name that is shown for it."""
    return {choice: choice_name(choice) for choice in choices}
