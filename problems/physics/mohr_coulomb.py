"""The return of trial stresses to Mohr and Coulomb's surface, with its derivative, in NumPy.

The surface keeps its edges and its apex, as in de Souza Neto, Peric and Owen, "Computational
Methods for Plasticity", section 8.2. Tension is positive. A symmetric tensor is a vector in the
orthonormal `BASIS`, of which a plane or axisymmetric body needs only the first four.
"""

from dataclasses import dataclass, fields

import numpy as np

BASIS = np.zeros((6, 3, 3))
for _tensor, (_i, _j) in zip(BASIS, [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)], strict=True):
    _tensor[_i, _j] = _tensor[_j, _i] = 1 if _i == _j else 0.5**0.5
# Each plane of the surface joins a greater and a lesser principal stress. These are the planes that
# are active on its face, on the edge where the two greatest are equal, and on the other edge.
_FACE, _EDGES = [(0, 2)], ([(0, 2), (1, 2)], [(0, 2), (0, 1)])
_PAIRS = np.array([(0, 1), (0, 2), (1, 2)]).T
_ROUNDING, _MOST_ITERATIONS = 1e-13, 200


@dataclass(frozen=True)
class Material:
    """Arrays with an entry for each point. Angles are in radians, and a cohesion may be inf.

    The `stiffness` (point, row, column) need not be isotropic, but `bulk` and `shear` are moduli of
    an isotropic solid that is nowhere stiffer. `is_isotropic` says where the two are the same.
    """

    stiffness: np.ndarray
    bulk: np.ndarray
    shear: np.ndarray
    is_isotropic: np.ndarray
    cohesion: np.ndarray
    friction: np.ndarray
    dilation: np.ndarray

    @classmethod
    def of(cls, stiffness: np.ndarray, *strength: np.ndarray) -> "Material":
        size = stiffness.shape[1]
        bulk = stiffness[:, :3, :3].sum(axis=(1, 2)) / 9
        shear = (np.trace(stiffness, axis1=1, axis2=2) - 3 * bulk) / (2 * (size - 1))
        nearest = _isotropic(bulk, shear, size)
        is_isotropic = abs(stiffness - nearest).max(axis=(1, 2)) <= 1e-12 * (bulk + shear)
        others, scale = ~is_isotropic, np.ones(len(bulk))
        ratios = np.linalg.eigvals(np.linalg.solve(nearest[others], stiffness[others]))
        scale[others] = ratios.real.min(axis=1)
        return cls(stiffness, scale * bulk, scale * shear, is_isotropic, *strength)

    def __getitem__(self, points: np.ndarray) -> "Material":
        return Material(*(getattr(self, each.name)[points] for each in fields(self)))


def returned(trial: np.ndarray, material: Material) -> tuple[np.ndarray, np.ndarray]:
    """The stresses that `trial` ones (point, entry) relax to, and their derivatives by those."""
    stress, slope = _in_isotropic_solid(trial, material)
    others = ~material.is_isotropic & (stress != trial).any(axis=1)
    if others.any():
        stress[others], slope[others] = _in_any_solid(trial[others], material[others])
    return stress, slope


def _isotropic(bulk: np.ndarray, shear: np.ndarray, size: int) -> np.ndarray:
    normal = np.arange(size) < 3
    lame = (bulk - 2 * shear / 3)[:, None, None]
    return lame * np.outer(normal, normal) + 2 * shear[:, None, None] * np.eye(size)


def _in_isotropic_solid(trial: np.ndarray, material: Material) -> tuple[np.ndarray, np.ndarray]:
    """The principal directions stay as they are."""
    basis = BASIS[: trial.shape[1]]
    values, vectors = np.linalg.eigh(np.tensordot(trial, basis, 1))
    values, vectors = values[:, ::-1], vectors[:, :, ::-1]
    sine = np.sin(material.friction)
    excess = (1 + sine) * values[:, 0] - (1 - sine) * values[:, 2]
    plastic = excess > 2 * material.cohesion * np.cos(material.friction)
    stress, slope = trial.copy(), np.tile(np.eye(len(basis)), (len(trial), 1, 1))
    before, vectors = values[plastic], vectors[plastic]
    after, slopes = _principal_return(before, material[plastic])

    # The tensors n_i n_j of the principal directions, in the basis: (point, entry, i, j).
    dyads = vectors.swapaxes(1, 2)[:, None] @ basis @ vectors[:, None]
    normal, (i, j) = dyads.diagonal(axis1=2, axis2=3), _PAIRS
    shearing, gaps = dyads[:, :, i, j], before[:, i] - before[:, j]
    distinct = gaps > 1e-10 * abs(before).max(axis=1, keepdims=True)
    turning = slopes[:, i, i] - slopes[:, i, j]
    np.divide(after[:, i] - after[:, j], gaps, out=turning, where=distinct)
    stress[plastic] = _times(normal, after)
    slope[plastic] = normal @ slopes @ normal.swapaxes(1, 2)
    slope[plastic] += 2 * (shearing * turning[:, None]) @ shearing.swapaxes(1, 2)
    return stress, slope


def _principal_return(trial: np.ndarray, material: Material) -> tuple[np.ndarray, np.ndarray]:
    """Returns principal stresses (point, 3), greatest first, that all lie outside the surface."""
    stress, slope = _onto_planes(trial, material, _FACE)
    # Past an edge, the stresses have changed their order. The flow meets the nearer one first.
    crossed, sine = (np.diff(stress) > 0).any(axis=1), np.sin(material.dilation)
    upper = (trial[:, 0] - trial[:, 1]) * (1 - sine) < (trial[:, 1] - trial[:, 2]) * (1 + sine)
    for planes, own in zip(_EDGES, (crossed & upper, crossed & ~upper), strict=True):
        stress[own], slope[own] = _onto_planes(trial[own], material[own], planes)
    apex = (stress[:, 0] < stress[:, 2]) & (material.friction > 0)
    stress[apex] = (material.cohesion[apex] / np.tan(material.friction[apex]))[:, None]
    slope[apex] = 0
    return stress, slope


def _onto_planes(
    trial: np.ndarray, material: Material, planes: list[tuple[int, int]]
) -> tuple[np.ndarray, np.ndarray]:
    greater, lesser = np.eye(3)[np.transpose(planes)]
    normals, flows = (
        greater - lesser + np.sin(angle)[:, None, None] * (greater + lesser)
        for angle in (material.friction, material.dilation)
    )
    relaxing = _isotropic(material.bulk, material.shear, 3) @ flows.swapaxes(1, 2)
    relaxing = relaxing @ np.linalg.inv(normals @ relaxing)
    excess = _times(normals, trial) - (2 * material.cohesion * np.cos(material.friction))[:, None]
    return trial - _times(relaxing, excess), np.eye(3) - relaxing @ normals


def _in_any_solid(trial: np.ndarray, material: Material) -> tuple[np.ndarray, np.ndarray]:
    """Finds the stress to which an isotropic solid would return with the same plastic strain.

    That is a fixed point of a contraction. Newton's step is taken where it does better than one of
    those. A point that does not converge gets NaN.
    """
    identity = np.eye(trial.shape[1])
    ratio = _isotropic(material.bulk, material.shear, len(identity))
    ratio = ratio @ np.linalg.inv(material.stiffness)

    def mapped(stress: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        relaxed = _times(ratio[points], trial[points] - stress)
        return _in_isotropic_solid(stress + relaxed, material[points])

    left, stress = np.arange(len(trial)), trial.copy()
    image, slope = mapped(stress, left)
    for _ in range(_MOST_ITERATIONS):
        miss = abs(image[left] - stress[left]).max(axis=1)
        far = miss > _ROUNDING * abs(trial[left]).max(axis=1)
        if not len(left := left[far]):
            break
        jacobian = identity - slope[left] @ (identity - ratio[left])
        guess = stress[left] + _times(np.linalg.inv(jacobian), image[left] - stress[left])
        poor = abs(mapped(guess, left)[0] - guess).max(axis=1) > 0.9 * miss[far]
        stress[left] = np.where(poor[:, None], image[left], guess)
        image[left], slope[left] = mapped(stress[left], left)
    image[left] = np.nan
    return image, np.linalg.solve(identity - slope @ (identity - ratio), slope @ ratio)


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return (matrices @ vectors[:, :, None])[:, :, 0]
