"""Ways to build links, and the optics stated plainly, with none of the product's code."""

import numpy as np
import pytest
from scipy import stats

from oamflow import Flowgraph, RunError, Spec, run
from oamflow.testing import run_block

UM = 1e-6


def long(*values):
    """A case of a parametrised test that `make test` leaves to `make test-all`."""
    return pytest.param(*values, marks=pytest.mark.long)


def chain(seed=0, **blocks):
    """A flowgraph of blocks in a row. Each is a type, or a type and its parameters."""
    graph = Flowgraph(seed=seed)
    for name, block in blocks.items():
        kind, parameters = block if isinstance(block, tuple) else (block, {})
        graph.add(name, kind, **parameters)
    return graph.connect(" -> ".join(blocks))


def link(bits=(), mapper=(), synth=(), channel=(), sensor=("ring_array", {}), restorer=(), slicer=(), seed=0):
    """The nine blocks."""
    return chain(
        seed,
        bits=("bit_source", dict(bits)),
        mapper=("pam_mapper", dict(mapper)),
        synth=("synthesizer", dict(synth)),
        channel=("channel", dict(channel)),
        sensor=sensor,
        restorer=("restorer", dict(restorer)),
        demux="demux",
        slicer=("slicer", dict(slicer)),
        ber="ber_sink",
    ).connect("bits -> ber.reference")


def amplitudes(modes, frames=2):
    return np.random.default_rng(modes).choice(np.float32([0.5, 1.5]), (frames, modes))


def synthesize(sent, output=None, **parameters):
    spec = Spec("amplitudes", sent.dtype, sent.shape[1:], {"levels": [0.5, 1.5]})
    return run_block("synthesizer", (spec, sent), parameters=parameters, output=output)


def through(kind, stream, **parameters):
    return run_block(kind, stream, parameters=parameters)


def receive(counts, **restorer):
    return through("demux", through("restorer", counts, **restorer)).data


def vortex(radius, width):
    return lambda p, r: np.exp(-2 * (r - radius) ** 2 / width**2)


def laguerre(waist):
    """Normalised, |u_p|² is the Poisson probability of p for the mean 2r²/w²."""
    return lambda p, r: stats.poisson.pmf(p, 2 * r**2 / waist**2)


def intensity(radial, sent, phases, x, y, modes=None):
    """The paper's Eq. 12, with each mode's radial profile."""
    r, phi = np.hypot(x, y), np.arctan2(y, x)
    modes = range(1, len(sent) + 1) if modes is None else modes
    return sum(a * radial(p, r) * np.cos(p * phi + d / 2) ** 2 for p, a, d in zip(modes, sent, phases, strict=True))


def pixels(shape, pitch=UM, split=1):
    """x and y of a frame's pixels, each split into `split`² parts."""
    y, x = ((np.arange(n * split) - (n * split - 1) / 2) * pitch / split for n in shape)
    return x[None, :], y[:, None]


def binned(image, split):
    return image.reshape(image.shape[0] // split, split, -1, split).mean(axis=(1, 3))


def signal(outcome):
    """A sensor's counts as intensity."""
    return (outcome.data - outcome.spec.meta["black_level"]) / outcome.spec.meta["gain"]


def read(path, **parameters):
    """A recording, through the block, both whole and frame by frame."""
    return run_block("recording_source", parameters={"path": path, **parameters})


def read_until_error(path, **parameters):
    """The frames that reach a sink, and the error that follows them."""
    graph = chain(source=("recording_source", {"path": path, **parameters}), sink="array_sink")
    with pytest.raises(RunError) as caught:
        run(graph, single_process=True)
    return caught.value.report.results["sink"]["data"], str(caught.value)
