"""Tell from training frames whether the image is mirrored. That reverses the azimuth, and conjugates every symbol."""

import numpy as np

from oamflow.core.stream import Array

_BETTER_FIT = 1.5  # The factor in explained power that decides between the two.
_SMOOTH, _ROUGH = 0.8, 0.4  # The coherence of neighbouring modes' responses, where the fits are equal.
_FEWEST_NEIGHBOURS = 8


def is_mirrored(straight: Array, mirrored: Array, sent: Array, modes: Array) -> bool | None:
    """Whether the frames `mirrored` are more like `sent` than the frames `straight` are, or None if both are alike.

    All three are complex [frame, mode], and each mode may have any response. Complex symbols fit only one way. Real
    ones fit both ways, but the wrong way doubles the transmitter's phases, so that neighbouring modes disagree.
    """
    sent = sent - sent.mean(axis=0)
    norms = np.linalg.norm(sent, axis=0) + 1e-30
    responses = np.array([(frames * sent.conj()).sum(axis=0) / norms for frames in (straight, mirrored)])
    fits = (np.abs(responses) ** 2).sum(axis=1)
    if fits.max() > _BETTER_FIT * fits.min():
        return bool(fits.argmax())
    steps = (responses[:, 1:] * responses[:, :-1].conj())[:, np.diff(modes) == 1]
    coherences = np.abs(steps.sum(axis=1)) / (np.abs(steps).sum(axis=1) + 1e-30)
    decided = steps.shape[1] >= _FEWEST_NEIGHBOURS and coherences.max() > _SMOOTH and coherences.min() < _ROUGH
    return bool(coherences.argmax()) if decided else None
