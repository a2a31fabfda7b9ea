"""Augments a pasted object with limbs, gaps and shading, which COCO's polygons teach poorly."""

import cv2
import numpy as np

from divseg_engine.imaging.masks.morphology import distance_to
from divseg_engine.imaging.views import resize
from training.data.augment import recoloured

_COARSE = 4  # the stride of the grid on which positions are chosen, in pixels
_LIMB_JOINTS = 12


class PastedObject:
    """An object's uint8 colours and alpha on a whole canvas. Each method changes them in place."""

    def __init__(self, colours: np.ndarray, alpha: np.ndarray, rng: np.random.Generator) -> None:
        self.colours, self.alpha, self._rng = colours, alpha, rng
        solid = alpha[::_COARSE, ::_COARSE] == 255
        depth = _COARSE * distance_to(~np.pad(solid, 1))[1:-1, 1:-1]
        self._positions, self._depths = _COARSE * np.argwhere(solid)[:, ::-1], depth[solid]
        self._size = _COARSE * np.sqrt(solid.sum())

    @property
    def visible(self) -> bool:
        return len(self._positions) > 0

    def texture(self, position: int | None = None) -> np.ndarray:
        """Return a canvas tiled with the texture at a position, by default one deep inside."""
        if position is None:
            position = max(self._rng.integers(len(self._positions), size=4), key=self._depths.item)
        (x, y), reach = self._positions[position], max(1, int(0.7 * self._depths[position]) - 2)
        top, left = max(0, y - reach), max(0, x - reach)
        patch = self.colours[top : y + reach + 1, left : x + reach + 1]
        height, width = self.alpha.shape
        margins = top, height - top - patch.shape[0], left, width - left - patch.shape[1]
        return cv2.copyMakeBorder(patch, *margins, cv2.BORDER_REFLECT)

    def repaint_part(self) -> None:
        """Recolour a part, like clothing, so that only the shape shows what belongs together."""
        rng, part = self._rng, np.zeros_like(self.alpha)
        for _ in range(rng.integers(1, 3)):
            axes = self._size * rng.uniform((0.3, 0.8), (1.0, 2.0))
            cv2.ellipse(
                part, (self._random_position(), axes.tolist(), rng.uniform(0, 180)), 255, -1
            )
        mix = rng.uniform(0.2, 1.2) * np.eye(3)
        painted = cv2.transform(self.colours, np.c_[mix, rng.uniform(-40, 110, 3)])
        self.colours = blended(painted, self.colours, cv2.blur(part, (2, 2)))

    def add_limbs(self) -> None:
        rng, centre = self._rng, self._positions.mean(0)
        width = max(2.0, self._size * np.exp(rng.uniform(np.log(0.025), np.log(0.35))))
        length, in_step = self._size * rng.uniform(0.35, 1.5), rng.random() < 0.4
        foreign = recoloured(self.texture(), rng, strength=3) if rng.random() < 0.35 else None
        heading = rng.uniform(0, 2 * np.pi)
        for _ in range(rng.integers(1, 5)):
            heading = heading + rng.normal(0, 0.15) if in_step else rng.uniform(0, 2 * np.pi)
            outward = (self._positions - centre) @ (np.cos(heading), np.sin(heading))
            root = max(rng.integers(len(outward), size=3), key=outward.item)
            limb = self._limb(self._positions[root], heading, length * rng.uniform(0.7, 1.2), width)
            behind = self.texture(root) if foreign is None else foreign
            cv2.copyTo(behind, ((limb > 0) & (self.alpha < 128)).view(np.uint8), self.colours)
            np.maximum(self.alpha, limb, out=self.alpha)

    def _limb(self, root: np.ndarray, heading: float, length: float, width: float) -> np.ndarray:
        rng, limb = self._rng, np.zeros_like(self.alpha)
        turns = rng.normal(rng.normal(0, 0.08), 0.05, _LIMB_JOINTS)
        turns[rng.integers(4, _LIMB_JOINTS)] += rng.normal(0, 0.6)
        angles = heading + np.cumsum(turns) * (rng.random() < 0.75)
        steps = length / _LIMB_JOINTS * np.c_[np.cos(angles), np.sin(angles)]
        joints = np.vstack([root, root + np.cumsum(steps, axis=0)]).astype(int).tolist()
        widths = width * np.linspace(1.2, rng.uniform(0.25, 1.1), _LIMB_JOINTS)
        for start, end, wide in zip(joints, joints[1:], widths, strict=False):
            cv2.line(limb, start, end, 255, max(1, round(wide)), cv2.LINE_AA)
        if rng.random() < 0.3:
            axes = widths[-1] + self._size * rng.uniform(0.03, 0.35, 2)
            cv2.ellipse(limb, (joints[-1], axes.tolist(), rng.uniform(0, 180)), 255, -1)
        return cv2.GaussianBlur(limb, (3, 3), 0.6)

    def add_gaps(self) -> None:
        """Cut holes and slots, which become notches where they meet the outline."""
        rng = self._rng
        for _ in range(rng.integers(1, 6)):
            corners = rng.choice([3, 4, 5, 24])
            angles = np.linspace(0, 2 * np.pi, corners, endpoint=False) + rng.uniform(0, np.pi)
            radii = 1.5 + self._size * rng.uniform((0.015, 0.03), (0.13, 0.3))
            turn = cv2.getRotationMatrix2D((0, 0), rng.uniform(0, 180), 1)[:, :2]
            outline = (
                self._random_position() + (radii * np.c_[np.cos(angles), np.sin(angles)]) @ turn
            )
            cv2.fillPoly(self.alpha, [outline.astype(np.int32)], 0, cv2.LINE_AA)

    def roughen(self) -> None:
        """Make the outline look like that of fur or leaves."""
        grain = self._rng.integers(3, 10)
        noise = self._rng.normal(0, 45, np.array(self.alpha.shape) // grain).astype(np.float32)
        soft = cv2.blur(self.alpha, (7, 7))
        height = soft + resize(noise, soft.shape) * ((soft > 0) & (soft < 255))
        self.alpha = np.clip(3 * (height - 135) + 127, 0, 255).astype(np.uint8)

    def camouflage(self, photo: np.ndarray) -> None:
        """Move the mean colour towards that of the background behind the object."""
        xs, ys = self._positions.T
        step = photo[ys, xs].mean(0) - self.colours[ys, xs].mean(0)
        shift = np.c_[np.eye(3), self._rng.uniform(0.4, 0.95) * step]
        self.colours = cv2.transform(self.colours, shift)

    def shade(self) -> None:
        """Darken the side that turns away from the light."""
        rng = self._rng
        reach = 2 + int(self._size * rng.uniform(0.03, 0.25))
        lit = _moved(self.alpha, np.c_[np.eye(2), rng.normal((0, -0.4 * reach), 0.4 * reach)])
        _darken(self.colours, 255 - cv2.blur(lit, (reach, reach)), rng.uniform(0.3, 0.85))

    def cast_shadow(self, photo: np.ndarray) -> None:
        """Draw the object's shadow on a wall behind it, or on the ground below it."""
        rng = self._rng
        transform = np.c_[np.eye(2), rng.normal((0, 0.05 * self._size), 0.06 * self._size)]
        if rng.random() < 0.4:
            foot = np.quantile(self._positions[:, 1], rng.uniform(0.85, 1))
            lean, squash = rng.normal(0, 0.5), rng.choice([-1, 1]) * rng.uniform(0.1, 0.5)
            transform = np.array([[1, lean, -lean * foot], [0, squash, (1 - squash) * foot]])
        softness = int(np.exp(rng.uniform(np.log(2), np.log(30))))
        shadow = cv2.blur(_moved(self.alpha, transform), (softness, softness))
        _darken(photo, shadow, rng.uniform(0.25, 0.85))

    def _random_position(self) -> list[int]:
        return self._positions[self._rng.integers(len(self._positions))].tolist()


def blended(above: np.ndarray, below: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    share = alpha.astype(np.float32) / 255
    return cv2.blendLinear(above, below, share, 1 - share)


def _moved(alpha: np.ndarray, transform: np.ndarray) -> np.ndarray:
    return cv2.warpAffine(alpha, transform, alpha.shape[::-1])


def _darken(colours: np.ndarray, shadow: np.ndarray, depth: float) -> None:
    light = 255 - cv2.convertScaleAbs(shadow, alpha=depth)
    colours[:] = cv2.multiply(colours, cv2.merge([light] * 3), scale=1 / 255)
