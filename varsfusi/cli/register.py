import warnings
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from varsfusi.cli import options
from varsfusi.errors import InputError
from varsfusi.flags import numbers


def register(
    moving: Annotated[
        Path, Argument(help="A power Doppler image or series, or a closed-loop session's anatomy.npz.")
    ],
    fixed: Annotated[
        Path, Argument(help="What to move it onto: another, a template, or an atlas's reference.")
    ],
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE.json", help="The overlay goes beside it, as .png.")
    ],
    affine: Annotated[bool, Option("--affine", help="Also fit scale and shear.")] = False,
    other_modality: Annotated[bool, Option("--other-modality", help="FIXED does not show vessels.")] = False,
    shift: Annotated[
        str | None, Option(metavar="Z,Y,X", help="In mm. Any of these four replaces the fit.")
    ] = None,
    rotation: Annotated[
        str | None, Option(metavar="Z,Y,X", help="In degrees, or one angle within the plane.")
    ] = None,
    scale: Annotated[str | None, Option(metavar="Z,Y,X", help="Factors, or one for all axes.")] = None,
    shear: Annotated[str | None, Option(metavar="ZY,ZX,YX", help="As an affine fit gives it.")] = None,
    overwrite: options.Overwrite = False,
    transform_file: Annotated[
        Path | None,
        Option(
            "--transform", metavar="FILE", help="In place of the fit: an Iconeus .bps, or a transform file."
        ),
    ] = None,
) -> None:
    """Fit or set the transform that `analyze` and `bmi` take, and draw its overlay."""
    from varsfusi.io.atomic import refuse_existing
    from varsfusi.reporting.figures import save_figure
    from varsfusi.reporting.maps import overlay_figure
    from varsfusi.signals import registration
    from varsfusi.signals.transform import read_pair, read_transform, transform_from, write_transform

    if output.suffix.lower() != ".json":
        raise InputError("is not named like JSON", "End the name in .json.", output)
    for path in (output, picture := output.with_suffix(".png")):
        refuse_existing(path, overwrite, [moving, fixed, transform_file])
    first, second = read_pair(moving, fixed)
    flags = {"shift_mm": shift, "rotation_deg": rotation, "scale": scale, "shear": shear}
    given = {key: numbers(text, f"--{key.split('_')[0]}") for key, text in flags.items() if text}
    if transform_file is not None:
        if given or affine:
            raise InputError(
                "--transform is the whole transform",
                "Leave out --affine, --shift, --rotation, --scale and --shear.",
            )
        transform = read_transform(transform_file, first, second)
    elif given:
        transform = transform_from(given)
    else:
        transform, similarity = registration.register(first, second, affine, not other_modality)
        print(f"Similarity {similarity:.2f}")
        if similarity < registration.TRUSTED_SIMILARITY and not other_modality:
            warnings.warn("The images do not show the same vessels. Check the overlay.", stacklevel=1)
    save_figure(
        overlay_figure(second.values, {moving.name: transform.apply(first, second)}, second.pixel_size_mm),
        picture,
    )
    write_transform(output, transform, first, second)
    print(f"Wrote {output} and {picture}")
