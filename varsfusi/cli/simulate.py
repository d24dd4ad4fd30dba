from pathlib import Path
from typing import Annotated

from typer import Option

from varsfusi.cli import options


def simulate(
    output: Annotated[Path, Option("--output", "-o", metavar="PATH", help="A store (.h5), .mat or .npz.")],
    preset: Annotated[str, Option(metavar="NAME", help="mouse, monkey or human.")] = "mouse",
    blocks: Annotated[int, Option(min=1, max=100_000, metavar="N", help="Blocks of IQ.")] = 10,
    shape: Annotated[str | None, Option(metavar="Z,X", help="Pixels; the preset's by default.")] = None,
    block_frames: Annotated[int | None, Option(metavar="T", help="Frames per block.")] = None,
    frame_rate: options.FrameRate = None,
    response: Annotated[
        float, Option(metavar="FRACTION", help="Change of blood volume in the task; 0 is rest.")
    ] = 0.1,
    animal: Annotated[int, Option(min=0, metavar="N", help="Each has its own anatomy.")] = 0,
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
) -> None:
    """Write a simulated recording, with its events and the planted truth."""
    from varsfusi.reporting.progress import Ticker
    from varsfusi.simulation.files import write_simulation
    from varsfusi.simulation.recording import simulate_recording

    size = shape and tuple(
        int(value) for value in (options.numbers(shape, "--shape") * 2)[: max(2, shape.count(",") + 1)]
    )
    given = {"shape": size, "block_frames": block_frames, "frame_rate_hz": frame_rate}
    scene = {name: value for name, value in given.items() if value is not None}
    recording = simulate_recording(
        preset, blocks=blocks, seed=seed, animal=animal, response=response, **scene
    )
    print(f"Simulated {preset}: {blocks} block(s) of shape {recording.block_shape}", flush=True)
    for path in write_simulation(recording, output, overwrite, Ticker("block", blocks)):
        print(f"Wrote {path}")
