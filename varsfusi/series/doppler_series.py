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
    """Float32 images over time, which are read when they are asked for: `series[a:b]`, `np.asarray(series)`.

    Indexing gives arrays. `select` and `between` give a shorter series, which keeps all that this one knows.

    Get one from `reconstruct`, `open_series` or `from_array`. The constructor is for a source of your own, and its
    arguments are also the attributes. None stands for unknown.

    Args:
        reader: A function of a slice, which returns those images.
        shape: (time, z, x), or (time, z, y, x) for volumes, with z for depth.
        onsets_s: When each image's acquisition starts, (time,). The times must rise.
        image_duration_s: How long the acquisition of one image takes.
        affine: A 4 x 4 matrix from (lateral, depth, elevation) indices to millimetres, as in NIfTI.
        format: The name of its file's format.
        path: Its file, if it has one.
        metadata: The keys of its sidecar.
        details: What the format's reader found, such as the variable and its axes.
        assumptions: What the file did not say and the reader took for granted, as sentences.
        events: A table of its trials, as `read_events` gives.
        delays_s: If planes are acquired in turn, the time from the middle of an image to the middle of each plane.
            It broadcasts to an image.
        stored_grid: The file's grid, if `upright` has changed the layout.
        confounds: A table with a row per image, such as the motion that was measured in it.
        excluded: Booleans (time,), true for images that do not count as data. A lost part of an image is NaN in the
            image itself.
        quantity: `power`, or `signed` for values such as percent change. By default the values decide.
        origin: A token that a series shares with all that are derived from it, so that a part is known as one.

    Example:
        >>> import numpy as np
        >>> import varsfusi
        >>> series = varsfusi.DopplerSeries.from_array(np.ones((120, 16, 12)), image_period_s=0.5, pixel_size_mm=0.1)
        >>> series.between(10, 20)
        <DopplerSeries: 20 images of 16 x 12, 10 to 20 s, 0.1 x 0.1 mm>
        >>> series[:5].shape
        (5, 16, 12)
    """

    @classmethod
    def of(cls, plain: PlainSeries) -> Self:
        """Add saving, drawing and conversions to the series that a format's reader gave.

        Args:
            plain: That series.

        Returns:
            A series with the same images and fields.
        """
        return cls(**{item.name: getattr(plain, item.name) for item in fields(plain)})

    @classmethod
    def from_nifti(cls, image: "nibabel.Nifti1Image", image_period_s: float | None = None) -> Self:
        """Make a series of an image from nibabel or nilearn.

        Args:
            image: A NIfTI image with the axes (lateral, depth, elevation, time).
            image_period_s: The time from one image to the next. By default the header's.

        Returns:
            The series.
        """
        from varsfusi.io.conversions import series_from_nifti

        return cls.of(series_from_nifti(image, image_period_s))

    @classmethod
    def from_xarray(cls, array: "xarray.DataArray") -> Self:
        """Make a series of an array from xarray or ConfUSIus.

        Args:
            array: It has the dimensions (time, k, j, i) that `to_xarray` gives, or (time, z, x) with z as depth.

        Returns:
            The series.
        """
        from varsfusi.io.conversions import series_from_xarray

        return cls.of(series_from_xarray(array))

    def to_nifti(self) -> "nibabel.Nifti1Image":
        """Convert all images, for nibabel or nilearn.

        Returns:
            A NIfTI image (lateral, depth, elevation, time), with the affine and the period.
        """
        from varsfusi.io.conversions import series_to_nifti

        return series_to_nifti(self)

    def to_xarray(self) -> "xarray.DataArray":
        """Convert all images, for xarray or ConfUSIus.

        Returns:
            An array with the dimensions (time, k, j, i), which are seconds, elevation, depth and lateral.
        """
        from varsfusi.io.conversions import series_to_xarray

        return series_to_xarray(self)

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Write the images with their times, geometry, events and confounds.

        Args:
            path: A name that ends in .nii.gz, .nii, .h5, .mat or .npy. With .png, the mean image is drawn.
            overwrite: Replace a file of that name. Otherwise it is refused.

        Returns:
            The file's path.
        """
        return save_series(self, Path(path).expanduser(), overwrite)

    def plot(self, image: int | None = None) -> "Figure":
        """Draw the mean image in dB, beside the mean power over time.

        Args:
            image: The number of one image to draw instead, from 0.

        Returns:
            A matplotlib figure.
        """
        from varsfusi.reporting.overview import image_figure, series_figure

        return series_figure(self) if image is None else image_figure(self.select([image]))
