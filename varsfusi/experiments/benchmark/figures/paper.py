"""The figures of Tolooshams et al.: which of the benchmark's cases stands in which panel."""

from collections import defaultdict
from typing import NamedTuple

from varsfusi.experiments.benchmark.figures import imaging, tasks
from varsfusi.experiments.benchmark.figures.imaging import PSNRS, distributions, examples
from varsfusi.experiments.benchmark.figures.layout import Panel, notes
from varsfusi.experiments.benchmark.figures.results import Key, Results
from varsfusi.reporting.words import listed


class PaperFigure(NamedTuple):
    number: str
    title: str
    panels: list[Panel]
    remark: str = ""
    """Which panels of the paper are drawings, and where ours differ from its own."""

    @property
    def stem(self) -> str:
        return f"fig{self.number}"

    def caption(self, results: Results) -> str:
        """It names every panel: what it shows, or why it is left out."""
        drawn = [panel for panel in self.panels if panel.has_data(results)]
        sentences = [f"Figure {self.number}. {self.title}."]
        sentences += [f"{panel.letter}, {panel.marked_title(results)}." for panel in drawn]
        sentences.append(notes(drawn, results))
        left_out = defaultdict(list)
        for panel in self.panels:
            if reason := panel.why_not(results):
                is_part = any(other.letter == panel.letter for other in drawn)
                left_out[reason].append(f"part of {panel.letter}" if is_part else panel.letter)
        sentences += [
            f"Not drawn: {listed(list(dict.fromkeys(own)))} ({reason})." for reason, own in left_out.items()
        ]
        return " ".join([*sentences, self.remark]).strip()


_MICE = Key("comparison", "multimice")
_NEW_MOUSE = Key("comparison", "new mouse")
_RATES = {"full": Key("half_rate", "full rate"), "half": Key("half_rate", "half rate")}
_MONKEY_TIME = Key("monkey", "reduced time, tuned recording")
_MONKEY_SAMPLING = Key("monkey", "reduced sampling, tuned recording")
_UNSEEN_TIME = Key("monkey", "reduced time, unseen recordings")
_UNSEEN_SAMPLING = Key("monkey", "reduced sampling, unseen recordings")
_HUMAN_TIME = Key("human", "reduced time, unseen recordings")
_HUMAN_SAMPLING = Key("human", "reduced sampling, unseen recordings")
_HUMAN_64 = Key("human", "reduced sampling, 64 frames, unseen recordings")
_SACCADE_TIME = Key("decoding", "saccade, reduced time")
_SACCADE_SAMPLING = Key("decoding", "saccade, reduced sampling")
_EFFECTORS_TIME = Key("decoding", "effectors, reduced time")
_EFFECTORS_SAMPLING = Key("decoding", "effectors, reduced sampling")
_EFFECTORS_64 = Key("decoding", "effectors, reduced sampling, 64 frames")
_ABLATED_MOUSE = Key("ablations", "new mouse")
_NMSE_SSIM = ("nmse", "ssim")
_TASK_DRAWING = "Panel a of the paper is a drawing of the task, and is left out."

FIGURES = [
    PaperFigure(
        "1",
        "Sampling cost, fine-tuning and decoding",
        [
            imaging.costs("b", "Cost of an image in reduced time", Key("timing", "reduced time")),
            imaging.across_cases("b", "Quality at the trained rate and at half of it", "rate", _RATES, PSNRS),
            imaging.curves("c", "Fine-tuning on the monkey", Key("tuning_steps", "monkey", "steps"), PSNRS),
            tasks.accuracies("d", "Monkey, reduced sampling", _SACCADE_SAMPLING),
            tasks.accuracies("d", "Human, reduced sampling", _EFFECTORS_SAMPLING),
        ],
        "Panel a of the paper is a drawing of the pipeline, and is left out.",
    ),
    PaperFigure(
        "2",
        "Unseen frames of MultiMice, and a new mouse",
        [
            examples("a", "MultiMice", _MICE),
            distributions("b", "PSNR on MultiMice", _MICE, PSNRS),
            examples("c", "New mouse", _NEW_MOUSE),
            distributions("d", "PSNR on the new mouse", _NEW_MOUSE, PSNRS),
        ],
        "The paper shows two mice in a, and only the second session in d, which here holds all recordings.",
    ),
    PaperFigure(
        "3",
        "Other sampling rates and durations",
        [
            examples("a", "The trained rate", _RATES["full"]),
            examples("a", "Half the rate", _RATES["half"]),
            imaging.across_cases("b", "Quality at the trained rate and at half of it", "rate", _RATES),
            imaging.curves(
                "c", "A higher rate, on the monkey's tuned recording", Key("rate", "monkey", "frames")
            ),
            imaging.curves("d", "A longer window, on MultiMice", Key("duration", "multimice", "frames")),
        ],
        "At half the rate, the frames are interpolated for networks of a fixed length. "
        "In c and d, each method that can take more frames gets them; the paper shows its baselines at 32 only.",
    ),
    PaperFigure(
        "4",
        "The monkey: images and decoding",
        [
            distributions("b", "Quality in reduced time", _MONKEY_TIME),
            examples("c", "Images in reduced time", _MONKEY_TIME),
            tasks.over_time("d", "Decoding in reduced time", _SACCADE_TIME),
            tasks.contrasts("e", "Maps in reduced time", _SACCADE_TIME),
            distributions("f", "Quality in reduced sampling", _MONKEY_SAMPLING),
            examples("g", "Images in reduced sampling", _MONKEY_SAMPLING),
            tasks.over_time("h", "Decoding in reduced sampling", _SACCADE_SAMPLING),
            tasks.contrasts("i", "Maps in reduced sampling", _SACCADE_SAMPLING),
        ],
        f"Quality is that of later blocks of the recording that was tuned on. {_TASK_DRAWING}",
    ),
    PaperFigure(
        "5",
        "The human: images and decoding",
        [
            distributions("b", "Quality in reduced time", _HUMAN_TIME),
            examples("c", "Images in reduced time", _HUMAN_TIME),
            tasks.over_time("d", "Decoding in reduced time", _EFFECTORS_TIME),
            tasks.activation("e", "Maps in reduced time", _EFFECTORS_TIME),
            distributions("f", "Quality in reduced sampling", _HUMAN_SAMPLING),
            distributions("f", "Quality in reduced sampling, with 64 frames", _HUMAN_64),
            examples("g", "Images in reduced sampling", _HUMAN_SAMPLING),
            tasks.over_time("h", "Decoding in reduced sampling", _EFFECTORS_SAMPLING),
            tasks.over_time("h", "With 64 frames", _EFFECTORS_64),
            tasks.activation("i", "Maps in reduced sampling", _EFFECTORS_SAMPLING),
        ],
        f"Quality is that of unseen recordings. The paper's maps are Bonferroni-corrected. {_TASK_DRAWING}",
    ),
    PaperFigure(
        "S2",
        "NMSE and SSIM on MultiMice and the new mouse",
        [
            distributions("a", "MultiMice", _MICE, _NMSE_SSIM),
            distributions("b", "New mouse, first recording", _NEW_MOUSE, _NMSE_SSIM, "first"),
            distributions("c", "New mouse, later recordings", _NEW_MOUSE, _NMSE_SSIM, "later"),
        ],
    ),
    PaperFigure(
        "S3",
        "Spatial guidance (G), and training from scratch on few blocks",
        [
            distributions("a", "Monkey, fine-tuned", Key("ablations", "monkey, tuned")),
            distributions("b", "Human, from scratch", Key("ablations", "human, from scratch")),
        ],
    ),
    PaperFigure(
        "S4",
        "Complex and real input, without spatial guidance (w/o G)",
        [
            distributions("a", "MultiMice", Key("ablations", "multimice")),
            distributions("b", "New mouse, first recording", _ABLATED_MOUSE, recordings="first"),
            distributions("c", "New mouse, later recordings", _ABLATED_MOUSE, recordings="later"),
        ],
    ),
    PaperFigure(
        "S5",
        "The monkey's unseen recordings",
        [
            distributions("a", "Quality in reduced time", _UNSEEN_TIME),
            examples("b", "Images in reduced time", _UNSEEN_TIME),
            distributions("c", "Quality in reduced sampling", _UNSEEN_SAMPLING),
            examples("d", "Images in reduced sampling", _UNSEEN_SAMPLING),
        ],
    ),
    PaperFigure(
        "S6",
        "Decoding from each of the monkey's recordings",
        [
            tasks.over_time_by_recording("b", "Reduced time", _SACCADE_TIME),
            tasks.over_time_by_recording("c", "Reduced sampling", _SACCADE_SAMPLING),
        ],
        f"The events' trial types are decoded, where the paper decodes two variables in each session. {_TASK_DRAWING}",
    ),
    PaperFigure(
        "S7",
        "Augmentation that imitates motion",
        [tasks.augmentation("a", "Monkey, reduced time", _SACCADE_TIME)],
    ),
    PaperFigure(
        "S8",
        "More on decoding from the human",
        [
            tasks.confusions("a", "Confusions in reduced time", _EFFECTORS_TIME),
            tasks.responses("b", "Responses in reduced time", _EFFECTORS_TIME),
            tasks.confusions("c", "Confusions in reduced sampling", _EFFECTORS_SAMPLING),
            tasks.responses("d", "Responses in reduced sampling", _EFFECTORS_SAMPLING),
        ],
        "The paper takes each method's best window, and the voxels that only the ground truth finds.",
    ),
]


def shows(panel: Panel) -> bool:
    """Whether one of the figures has this view of the panel's case."""
    return any(
        own.kind == panel.kind and set(panel.keys) <= set(own.keys)
        for figure in FIGURES
        for own in figure.panels
    )


def numbers_showing(key: Key) -> list[str]:
    """The panels that show a case, such as `2b`."""
    places = (
        figure.number + panel.letter for figure in FIGURES for panel in figure.panels if key in panel.keys
    )
    return list(dict.fromkeys(places))
