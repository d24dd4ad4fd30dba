"""Vascular anatomy of a coronal plane: pial vessels, penetrating vessels and deep trees."""

import math
from dataclasses import dataclass

import numpy as np

from varsfusi.simulation.presets import Scene


@dataclass(frozen=True)
class Vessels:
    """Straight segments. Blood flows from `start_mm` to `end_mm`, both (segments, 2) as (z, x)."""

    start_mm: np.ndarray
    end_mm: np.ndarray
    diameter_mm: np.ndarray
    speed_mm_s: np.ndarray
    """Mean over the cross-section."""


@dataclass(frozen=True)
class BrainSurface:
    """A parabolic dome: the depth of the brain's surface at each lateral position."""

    top_mm: float
    centre_mm: float
    curvature_per_mm: float

    @classmethod
    def draw(cls, scene: Scene, rng: np.random.Generator) -> "BrainSurface":
        depth, width = scene.field_mm
        sag = rng.uniform(0.08, 0.25) * min(depth, width)
        return cls(rng.uniform(0.05, 0.1) * depth, rng.uniform(0.4, 0.6) * width, sag / (width / 2) ** 2)

    def depth_mm(self, x_mm: np.ndarray | float) -> np.ndarray:
        return np.asarray(self.top_mm + self.curvature_per_mm * (x_mm - self.centre_mm) ** 2)

    def inward_angle(self, x_mm: float) -> float:
        """The angle of the inward normal; 0 is straight down and positive leans toward larger x."""
        return -math.atan(2 * self.curvature_per_mm * (x_mm - self.centre_mm))


class _Grower:
    """Grows trees whose diameters obey Murray's law, `d^3 = d1^3 + d2^3`, at every fork."""

    def __init__(self, scene: Scene, surface: BrainSurface, rng: np.random.Generator) -> None:
        self.scene = scene
        self.surface = surface
        self.rng = rng
        self.step_mm = scene.vessel_spacing_mm
        self.rows: list[tuple[float, ...]] = []

    def add(self, start: np.ndarray, end: np.ndarray, diameter: float, artery: bool) -> None:
        relative = diameter / self.scene.vessel_diameter_mm
        speed = self.scene.blood_speed_mm_s * relative**0.8 * (1.25 if artery else 0.75)
        source, sink = (start, end) if artery else (end, start)
        self.rows.append((*source, *sink, diameter, speed))

    def grow(
        self, point: np.ndarray, angle: float, diameter: float, length: float, artery: bool, wander: float
    ) -> None:
        rng = self.rng
        depth, width = self.scene.field_mm
        while length > 0 and diameter > 0.3 * self.scene.vessel_diameter_mm:
            angle += rng.normal(0, wander)
            end = point + self.step_mm * np.array([math.cos(angle), math.sin(angle)])
            margin = 2 * self.step_mm
            if not (
                self.surface.depth_mm(end[1]) < end[0] < depth + margin and -margin < end[1] < width + margin
            ):
                return
            self.add(point, end, diameter, artery)
            point = end
            length = length - self.step_mm
            if rng.random() < 0.4:
                share = rng.uniform(0.04, 0.4)
                turn = rng.choice([-1, 1]) * rng.uniform(0.5, 1.1)
                reach = length * rng.uniform(0.4, 1.0) * share ** (1 / 3)
                self.grow(point, angle + turn, diameter * share ** (1 / 3), reach, artery, wander * 1.3)
                diameter *= (1 - share) ** (1 / 3)
                angle -= turn * share * wander * 3


def grow_vessels(scene: Scene, surface: BrainSurface, rng: np.random.Generator) -> Vessels:
    """One animal's vessels. Arteries carry blood away from their root, veins toward it."""
    grower = _Grower(scene, surface, rng)
    depth, width = scene.field_mm
    spacing = scene.vessel_spacing_mm
    typical = scene.vessel_diameter_mm

    def on_surface(x_mm: float) -> np.ndarray:
        return np.array([float(surface.depth_mm(x_mm)), x_mm])

    pial_diameter = 0.0
    pial_artery = True
    for x_mm in np.arange(-spacing, width + spacing, spacing):
        if pial_diameter == 0 or rng.random() < 0.25:
            pial_diameter = typical * rng.uniform(0.8, 2.2)
            pial_artery = rng.random() < 0.5
        grower.add(on_surface(x_mm), on_surface(x_mm + spacing), pial_diameter, pial_artery)
        root = x_mm + rng.uniform(-0.3, 0.3) * spacing
        grower.grow(
            on_surface(root),
            surface.inward_angle(root),
            typical * rng.lognormal(0, 0.28),
            scene.cortex_mm * rng.uniform(0.6, 1.25),
            artery=rng.random() < 0.6,
            wander=0.06,
        )
    # Below the cortex, trees enter the plane from anywhere: a few large ones, and many small.
    for _ in range(max(2, round(depth * width / (4.2 * spacing) ** 2))):
        x_mm = rng.uniform(0, width)
        top = min(float(surface.depth_mm(x_mm)) + scene.cortex_mm, 0.8 * depth)
        size = min(0.65 + rng.exponential(0.55), 4.0)
        grower.grow(
            np.array([rng.uniform(top, depth + spacing), x_mm]),
            math.pi - 1.2 * (x_mm / width - 0.5) + rng.normal(0, 0.7),
            typical * size,
            spacing * size * rng.uniform(4, 8),
            artery=rng.random() < 0.5,
            wander=0.2,
        )
    rows = np.array(grower.rows)
    return Vessels(rows[:, 0:2], rows[:, 2:4], rows[:, 4], rows[:, 5])
