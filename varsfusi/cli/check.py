from typing import Annotated

from typer import Option

import varsfusi
from varsfusi.cli import options
from varsfusi.cli.filtering import FilterFlags
from varsfusi.cli.reading import IqFlags, with_reading_flags


@with_reading_flags
def check(
    source: options.Input,
    output: options.OutputFolder,
    method: Annotated[
        str, Option(metavar="NAME|WEIGHTS", help="The model that the verdict is about: bundled, or your own.")
    ] = "rt",
    frames: Annotated[
        int | None, Option(metavar="K", help="The frames that it is about. By default the model's own.")
    ] = None,
    stride: Annotated[int | None, Option(metavar="N", help="With these frames N apart.")] = None,
    clutter_rank: Annotated[
        str | None,
        Option(metavar="N|P%|auto", help="Leading components that your filter removes. By default a tenth."),
    ] = None,
    motion_compensation: options.MotionCompensation = False,
    *,
    filtering: FilterFlags,
    reading: IqFlags,
    device: options.Device = "auto",
    skip_bad_blocks: options.SkipBadBlocks = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Can a model be trusted on this recording, and how few frames does it need?"""
    result = varsfusi.check(
        source,
        output,
        method=method,
        frames=frames,
        stride=stride,
        clutter_rank=options.rank(clutter_rank),
        motion_compensation=motion_compensation,
        **filtering.keywords(),
        **reading.keywords(),
        device=device,
        skip_bad_blocks=skip_bad_blocks,
        overwrite=overwrite,
    )
    for line in (*result.notes, result.headline, result.reason, result.fewest_frames):
        if line:
            print(line)
    print(f"Run next:\n{result.next_command}")
    options.name_report(output)
