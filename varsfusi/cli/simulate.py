from pathlib import Path
from typing import Annotated

from typer import Option

from varsfusi import limits
from varsfusi.cli import options
from varsfusi.cli.reading import FrameRate
from varsfusi.errors import InputError, choose
from varsfusi.flags import numbers

_OWN_FLAGS = {
    "iq": ("task", "blocks", "block_frames", "frame_rate", "awake"),
    "series": ("task", "session", "shift"),
    "study": ("task", "subjects", "runs"),
    "slices": ("slices",),
}


def _kind_by_name(output: Path) -> str:
    if ".nii" in output.name.lower():
        return "series"
    return "iq" if output.suffix else "study"


def simulate(
    output: Annotated[
        Path,
        Option(
            "--output", "-o", metavar="PATH", help="iq: .h5, .mat or .npz. series: .nii.gz. Else a folder."
        ),
    ],
    kind: Annotated[
        str | None,
        Option(
            metavar="NAME", help="iq, series (of Doppler images), study or slices. By default from --output."
        ),
    ] = None,
    preset: Annotated[
        str,
        Option(
            metavar="NAME",
            help="mouse, monkey or human; or awake_mouse, awake_monkey or awake_human, with a real brain's noise.",
        ),
    ] = "mouse",
    shape: Annotated[
        str | None,
        Option(metavar="Z,X", help="Pixels, or Z,Y,X for a series or study. 64, or for iq the preset's."),
    ] = None,
    task: Annotated[
        str | None, Option(metavar="NAME", help="blocks, saccade, saccade8, effectors, visual or columns.")
    ] = None,
    trials: Annotated[
        int | None,
        Option(min=limits.TRIALS.low, max=limits.TRIALS.high, metavar="N", help="Per recording or run."),
    ] = None,
    response: Annotated[
        float,
        Option(
            min=limits.RESPONSE.low,
            max=limits.RESPONSE.high,
            metavar="FRACTION",
            help="Change of blood volume in the task; 0 is rest.",
        ),
    ] = 0.1,
    blocks: Annotated[
        int | None,
        Option(min=limits.BLOCKS.low, max=limits.BLOCKS.high, metavar="N", help="iq: 10, unless --trials."),
    ] = None,
    block_frames: Annotated[int | None, Option(metavar="T", help="iq: frames per block.")] = None,
    frame_rate: FrameRate = None,
    awake: Annotated[
        bool | None,
        Option(
            "--awake", help="iq: 8 times the motion, and more in the task. Awake presets move without it."
        ),
    ] = None,
    session: Annotated[
        int | None, Option(min=0, metavar="N", help="series: another day of the same animal.")
    ] = None,
    shift: Annotated[
        str | None, Option(metavar="Z,X,DEG", help="series: move the brain, in mm and degrees.")
    ] = None,
    subjects: Annotated[int | None, Option(min=1, max=99, metavar="N", help="study: 4.")] = None,
    runs: Annotated[int | None, Option(min=1, max=99, metavar="N", help="study: 2 per subject.")] = None,
    slices: Annotated[int | None, Option(min=1, max=99, metavar="N", help="slices: 6.")] = None,
    animal: Annotated[int, Option(min=limits.ANIMAL.low, metavar="N", help="Each has its own anatomy.")] = 0,
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
) -> None:
    """Write simulated IQ, a Doppler series, a study or slices, with events and the planted truth."""
    given = {name for name, value in locals().items() if value is not None}
    kind = kind or _kind_by_name(output)
    choose("kind", kind, *_OWN_FLAGS)
    if foreign := sorted(
        given & {name for flags in _OWN_FLAGS.values() for name in flags} - set(_OWN_FLAGS[kind])
    ):
        raise InputError(
            f"--{foreign[0].replace('_', '-')} does not apply to the kind {kind!r}", "Check --kind."
        )
    from varsfusi.reporting.progress import Ticker
    from varsfusi.signals.transform import Transform
    from varsfusi.simulation import studies
    from varsfusi.simulation.files import write_simulation
    from varsfusi.simulation.recording import simulate_recording
    from varsfusi.simulation.series import Brain, SimulatedRun

    size = tuple(int(value) for value in numbers(shape or "64", "--shape"))
    size = size * 2 if len(size) == 1 else size
    task = task or "blocks"
    written = [output]
    if kind == "iq":
        changes = {
            "shape": size if shape else None,
            "block_frames": block_frames,
            "frame_rate_hz": frame_rate,
        }
        scene = {name: value for name, value in changes.items() if value is not None}
        recording = simulate_recording(
            preset,
            blocks=blocks or 10,
            seed=seed,
            animal=animal,
            response=response,
            task=task,
            trials=trials,
            movement={} if awake else None,
            **scene,
        )
        print(f"Simulated {preset}: {len(recording)} block(s) of shape {recording.block_shape}", flush=True)
        written = write_simulation(recording, output, overwrite, Ticker("block", len(recording)))
    elif kind == "slices":
        ticker = Ticker("slice", slices or 6)
        studies.write_slices(
            output, size, response, ticker.total, trials or 30, seed, overwrite, ticker, preset
        )
    elif kind == "study":
        brain = Brain.draw(size, task, response, seed, animal, preset)
        counts = (subjects or 4, runs or 2)
        ticker = Ticker("run", counts[0] * counts[1])
        studies.write_study(output, brain, task, *counts, trials or 12, seed, overwrite, ticker)
    else:
        if len(movement := numbers(shift or "0,0,0", "--shift")) != 3:
            raise InputError(f"expected three numbers for --shift, found {shift!r}")
        brain = Brain.draw(size, task, response, seed, animal, preset).moved(Transform.in_plane(*movement))
        run = SimulatedRun.draw(brain, task, trials or 40, seed, animal, session or 0)
        written = studies.write_series(run, output, overwrite)
    for path in written:
        print(f"Wrote {path} (simulated)")
