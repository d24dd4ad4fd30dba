from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from varsfusi.cli import options


def export(
    output: Annotated[Path, Option("--output", "-o", metavar="FILE.onnx", help="The graph to write.")],
    weights: Annotated[
        str, Argument(help="rt, rt-denoised, rt-1, rt-2, or a weights file of varsfusi_rt.")
    ] = "rt",
    overwrite: options.Overwrite = False,
) -> None:
    """Write the real-time network as ONNX, and check it against torch."""
    from varsfusi.reconstruction.export import export_onnx

    error = export_onnx(weights, output, overwrite)
    print(f"Wrote {output}. In onnxruntime it differs from torch by at most {error:.1e}, relative.")
