"""One-block recordings of every kind that the simulator has: what `rt` and `vars` are trained on."""

from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from varsfusi.io.recording import Acquisition
from varsfusi.simulation.animal import Animal
from varsfusi.simulation.fields import log_uniform
from varsfusi.simulation.lumen import lumen_blocks
from varsfusi.simulation.movement import CALM_TWIN, Pose
from varsfusi.simulation.phantom import Shape, phantom_block
from varsfusi.simulation.presets import PRESETS, Scene
from varsfusi.simulation.randomised import BLOCK_FRAMES, random_scene
from varsfusi.simulation.scanner import scanned
from varsfusi.simulation.twins import TwinnedRecording, Twins

Choice = TypeVar("Choice")

_KINDS = {"species": 0.33, "animal": 0.22, "phantom": 0.22, "lumen": 0.23}
_SHAPES = {(48, 48): 0.25, (64, 64): 0.36, (96, 32): 0.06, (80, 96): 0.1, (128, 64): 0.06, (128, 128): 0.05}
_NARROW_SHAPES = {(96, 8): 0.04, (64, 16): 0.04, (16, 64): 0.02, (24, 24): 0.02}
# In a small field the reference takes the brightest vessels for tissue, and real ones are not small.
_SPECIES_SHAPES = {(64, 64): 0.2, (80, 96): 0.3, (96, 112): 0.15, (128, 128): 0.35}
_SPECIES = {"mouse": 0.7, "monkey": 0.17, "human": 0.13}


def _pick(shares: dict[Choice, float], rng: np.random.Generator) -> Choice:
    return list(shares)[rng.choice(len(shares), p=list(shares.values()))]


def _near(scene: Scene, shape: Shape, frame_rate_hz: float, rng: np.random.Generator) -> Scene:
    """A species' scene, as another lab might record it."""

    def about(name: str, spread: float) -> dict[str, Any]:
        return {name: getattr(scene, name) * rng.lognormal(0, spread)}

    return replace(
        scene,
        shape=shape,
        block_frames=BLOCK_FRAMES,
        frame_rate_hz=frame_rate_hz,
        psf_wavelengths=tuple(np.array(scene.psf_wavelengths) * rng.lognormal(0, 0.1, 2)),
        capillary_db=scene.capillary_db + rng.normal(0, 2),
        tissue_db=scene.tissue_db + rng.normal(0, 3),
        noise_db=scene.noise_db + rng.normal(0, 2),
        **about("cortex_mm", 0.2),
        **about("vessel_spacing_mm", 0.12),
        **about("blood_speed_mm_s", 0.15),
        **about("capillary_speed_mm_s", 0.15),
        **about("attenuation_db_cm_mhz", 0.25),
    )


def _animal_twins(animal: Animal, calm_share: float, strongest: float, rng: np.random.Generator) -> Twins:
    pose = Pose()
    if rng.random() > calm_share:
        pose = Pose(log_uniform(rng, 0.15 * strongest, strongest), rng.choice([0, 1]) * rng.uniform(0.3, 1.5))
    iq, calm = animal.blocks(0, [pose, CALM_TWIN])
    return Twins(iq, calm)


def _coarser(shape: Shape, rng: np.random.Generator) -> Shape:
    """The grid to simulate on. A third of the scanners sample more finely than that, often along depth alone."""
    if rng.random() > 1 / 3:
        return shape
    factors = log_uniform(rng, 1, 3.5), rng.choice([1, log_uniform(rng, 1, 2.5)])
    depth, width = (min(size, max(8, round(size / by))) for size, by in zip(shape, factors, strict=True))
    return depth, width


def _simulate(identity: tuple[int, int], kind: str, shape: Shape, frame_rate_hz: float, _: int) -> Twins:
    rng = np.random.default_rng([*identity, 7])
    if kind in PRESETS:
        animal = Animal(_near(PRESETS[kind], shape, frame_rate_hz, rng), *identity)
        twins = _animal_twins(animal, 0.5, 14 if kind == "mouse" else 4, rng)
        return scanned(twins, shape, rng) if rng.random() < 0.25 else twins
    grid = _coarser(shape, rng)
    if kind == "animal":
        twins = _animal_twins(Animal(random_scene(grid, frame_rate_hz, rng), *identity), 0.6, 5, rng)
    elif kind == "phantom":
        block = phantom_block(grid, BLOCK_FRAMES, rng)
        twins = Twins(block, block)
    else:
        twins = Twins(*lumen_blocks(grid, BLOCK_FRAMES, rng), calm_has_tissue=False)
    return scanned(twins, shape, rng)


def wide_recording(seed: int, index: int) -> TwinnedRecording:
    """One block, with every setting drawn from `(seed, index)`."""
    rng = np.random.default_rng([seed, index, 6])
    kind = _pick(_KINDS, rng)
    if kind == "species":
        kind, shape = _pick(_SPECIES, rng), _pick(_SPECIES_SHAPES, rng)
        frame_rate_hz = PRESETS[kind].frame_rate_hz * rng.choice([1, 1, log_uniform(rng, 0.8, 2)])
    else:
        shape = _pick(_SHAPES | _NARROW_SHAPES, rng)
        usual_share = 0.25 if kind == "lumen" else 0.5
        frame_rate_hz = log_uniform(rng, *((380, 1050) if rng.random() < usual_share else (180, 12500)))
    twins = partial(_simulate, (seed, index), kind, shape, frame_rate_hz)
    return TwinnedRecording(
        lambda block, frames: twins(block).iq[frames],
        1,
        (BLOCK_FRAMES, *shape),
        Acquisition(frame_rate_hz=float(frame_rate_hz), simulated=True),
        name=f"simulated-{kind}-{index}",
        format="simulation",
        details={"scene": f"wide-{seed}-{index}"},
        twins=twins,
    )
