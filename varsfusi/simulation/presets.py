"""Everything that describes a simulated experiment, and the values for three species, calm and awake."""

from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from varsfusi import limits
from varsfusi.errors import InputError

# Stored runs know a scene by its digest, so these stay out of it while they are off.
_OPTIONAL = ("physiology", "skull_loss_db", "skull_aberration_rad")


@dataclass(frozen=True)
class Scene:
    """Probe, anatomy, motion and noise. The defaults are the mouse's.

    Levels in dB are relative to the power of a typical vessel at the brain's surface.
    """

    shape: tuple[int, int] = (128, 128)
    pixel_size_mm: float = 0.1
    block_frames: int = 300
    frame_rate_hz: float = 500.0
    block_period_s: float = 2.2
    center_frequency_hz: float = 15.65e6
    sound_speed_m_s: float = 1540.0
    psf_wavelengths: tuple[float, float] = (0.6, 0.7)
    """Standard deviation of the amplitude point-spread function: axial, and lateral at the surface."""
    attenuation_db_cm_mhz: float = 0.2
    """One way, after the scanner's gain compensation."""
    cortex_mm: float = 1.4
    vessel_spacing_mm: float = 0.36
    """Between neighbouring penetrating vessels."""
    vessel_diameter_mm: float = 0.04
    blood_speed_mm_s: float = 6.0
    """Mean speed in a vessel of `vessel_diameter_mm`."""
    capillary_db: float = -11.0
    capillary_speed_mm_s: float = 1.5
    tissue_db: float = 40.0
    noise_db: float = -17.0
    noise_growth_db_cm: float = 4.0
    """Gain compensation lifts the noise with depth."""
    heart_rate_hz: float = 6.0
    breath_rate_hz: float = 1.8
    cardiac_motion_um: float = 0.8
    breath_motion_um: float = 2.5
    burst_probability: float = 0.04
    """Share of blocks with a sudden movement."""
    fluctuation: float = 0.01
    """Spontaneous change of blood volume from block to block, as a fraction."""
    gain: float = 1000.0
    physiology: bool = False
    """Blood behaves as in an awake animal: see `varsfusi.simulation.physiology`."""
    skull_loss_db: float = 0.0
    """There and back, under a typical part of the skull."""
    skull_aberration_rad: float = 0.0
    """Standard deviation of the phase that the skull adds."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", tuple(self.shape))
        object.__setattr__(self, "psf_wavelengths", tuple(self.psf_wavelengths))
        if len(self.shape) != 2 or min(self.shape) < 1 or max(self.shape) > 1024:
            raise InputError(f"expected a shape (z, x) of 1 to 1024 pixels each, found {self.shape}")
        if not 2 <= self.block_frames <= 2000:
            raise InputError(f"expected 2 to 2000 frames in a simulated block, found {self.block_frames}")
        for name in ("frame_rate_hz", "pixel_size_mm", "center_frequency_hz", "vessel_spacing_mm"):
            if not getattr(self, name) > 0:
                raise InputError(f"expected a positive {name}, found {getattr(self, name)}")
        limits.CENTER_FREQUENCY_HZ.check(self.center_frequency_hz)
        limits.PIXEL_SIZE_MM.check(self.pixel_size_mm)
        for name in ("skull_loss_db", "skull_aberration_rad"):
            if not 0 <= getattr(self, name) < float("inf"):
                raise InputError(f"expected {name} to be a number from 0, found {getattr(self, name)}")
        if not isinstance(self.physiology, bool):
            raise InputError(f"expected physiology to be true or false, found {self.physiology!r}")
        object.__setattr__(self, "block_period_s", max(self.block_period_s, self.block_duration_s))

    @property
    def wavelength_mm(self) -> float:
        return 1e3 * self.sound_speed_m_s / self.center_frequency_hz

    @property
    def block_duration_s(self) -> float:
        return self.block_frames / self.frame_rate_hz

    def identity(self) -> dict[str, Any]:
        """The settings that a recording's digest is made of."""
        return {name: value for name, value in asdict(self).items() if value or name not in _OPTIONAL}

    def middle_s(self, block: int) -> float:
        """The time at which a block is half done."""
        return block * self.block_period_s + self.block_duration_s / 2

    @property
    def field_mm(self) -> tuple[float, float]:
        return self.shape[0] * self.pixel_size_mm, self.shape[1] * self.pixel_size_mm


# Probes and sequences are those of Tolooshams et al.; anatomy, motion and levels are typical values.
PRESETS = {
    "mouse": Scene(),
    "monkey": Scene(
        shape=(136, 128),
        block_frames=250,
        block_period_s=1.0,
        cortex_mm=2.4,
        vessel_spacing_mm=0.45,
        vessel_diameter_mm=0.05,
        blood_speed_mm_s=7.0,
        tissue_db=36.0,
        noise_db=-19.0,
        heart_rate_hz=2.2,
        breath_rate_hz=0.6,
        cardiac_motion_um=5.0,
        breath_motion_um=10.0,
        burst_probability=0.08,
    ),
    "human": Scene(
        shape=(208, 128),
        pixel_size_mm=0.3,
        frame_rate_hz=400.0,
        block_period_s=1.65,
        center_frequency_hz=7.5e6,
        psf_wavelengths=(0.8, 1.1),
        attenuation_db_cm_mhz=0.08,
        cortex_mm=4.5,
        vessel_spacing_mm=1.6,
        vessel_diameter_mm=0.13,
        blood_speed_mm_s=12.0,
        capillary_db=-14.0,
        tissue_db=38.0,
        noise_db=-15.0,
        noise_growth_db_cm=0.4,
        heart_rate_hz=1.1,
        breath_rate_hz=0.25,
        cardiac_motion_um=8.0,
        breath_motion_um=20.0,
        burst_probability=0.08,
    ),
}
_AWAKE: dict[str, Any] = {"physiology": True, "skull_loss_db": 2.0, "skull_aberration_rad": 0.7}
PRESETS |= {
    # A real mouse's brain varies more than gel at every depth, so its blood must stay above the noise floor.
    "awake_mouse": replace(
        PRESETS["mouse"],
        heart_rate_hz=10.0,
        noise_db=-20.0,
        noise_growth_db_cm=1.0,
        attenuation_db_cm_mhz=0.1,
        **_AWAKE,
    ),
    "awake_monkey": replace(PRESETS["monkey"], **_AWAKE),
    "awake_human": replace(PRESETS["human"], **_AWAKE),
}
# The presets that move, with the fields of `Movement` that they change. A calm primate's brain already moves far.
# The usual drift of 20 µm would by itself make a mouse's voxels vary as much as a real one's do from all causes.
MOVEMENTS: dict[str, dict[str, float]] = {
    "awake_mouse": {"drift_um": 5.0},
    "awake_monkey": {"strength": 2.0, "drift_um": 5.0},
    "awake_human": {"strength": 2.0},
}


def preset_scene(preset: str, **changes: Any) -> Scene:
    """A species' scene with some of its fields changed."""
    if preset not in PRESETS:
        raise InputError(f"unknown preset {preset!r}", f"Choose from {', '.join(PRESETS)}.")
    known = [item.name for item in fields(Scene)]
    if unknown := sorted(set(changes) - set(known)):
        raise InputError(f"unknown scene setting {unknown[0]!r}", f"Choose from {', '.join(known)}.")
    return replace(PRESETS[preset], **changes)
