"""`DopplerSeries`: a series with its ways in and out. Those that need a slow import make it when used."""

import os
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Self

from varsfusi.io.series import PlainSeries
from varsfusi.series.saving import save_series

if TYPE_CHECKING:
    import nibabel
    import xarray
    from matplotlib.figure import Figure


class DopplerSeries(PlainSeries):
    """Float32 images of `shape` (time, z, x), or (time, z, y, x): `series[a:b]`, `np.asarray(series)`.

    Indexing gives arrays. `select` and `between` give a shorter series, which keeps all that this one knows.
    """

    @classmethod
    def of(cls, plain: PlainSeries) -> Self:
        """The same images and fields, as a format gave them."""
        return cls(**{item.name: getattr(plain, item.name) for item in fields(plain)})

    @classmethod
    def from_nifti(cls, image: "nibabel.Nifti1Image", image_period_s: float | None = None) -> Self:
        """From nibabel's image with the axes (lateral, depth, elevation, time). The period wins over its header."""
        from varsfusi.io.conversions import series_from_nifti

        return cls.of(series_from_nifti(image, image_period_s))

    @classmethod
    def from_xarray(cls, array: "xarray.DataArray") -> Self:
        """From the dimensions (time, k, j, i) of `to_xarray` and ConfUSIus, or from (time, z, x) with z as depth."""
        from varsfusi.io.conversions import series_from_xarray

        return cls.of(series_from_xarray(array))

    def to_nifti(self) -> "nibabel.Nifti1Image":
        """All images as (lateral, depth, elevation, time) with their affine and period, as nilearn takes them."""
        from varsfusi.io.conversions import series_to_nifti

        return series_to_nifti(self)

    def to_xarray(self) -> "xarray.DataArray":
        """All images as (time, k, j, i): seconds, elevation, depth, lateral. ConfUSIus takes it, if installed."""
        from varsfusi.io.conversions import series_to_xarray

        return series_to_xarray(self)

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Write .nii.gz, .nii, .h5, .mat or .npy with times, geometry, events and confounds; or the mean as .png."""
        return save_series(self, Path(path).expanduser(), overwrite)

    def plot(self, image: int | None = None) -> "Figure":
        """The mean image in dB beside the mean power over time; or the one `image` of that number."""
        from varsfusi.reporting.overview import image_figure, series_figure

        return series_figure(self) if image is None else image_figure(self.select([image]))
