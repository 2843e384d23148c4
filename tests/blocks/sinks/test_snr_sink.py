import numpy as np
import pytest

from modem import mapped, noisy, received
from oamflow.testing import run_block


@pytest.mark.parametrize(("kind", "axes"), [("qam", 2), ("pam", 1)])
def test_snr_and_evm_by_mode(kind, axes):
    _, sent = mapped(kind, 4, modes=8, frames=2000)
    sigma = np.linspace(0.01, 0.04, 8)
    stream, expected = received(sent, noisy(sent.data, sigma)), sent.data.var() / (axes * sigma**2)
    for result in (run_block("snr_sink", stream, sent).result, run_block("snr_sink", stream).result):
        np.testing.assert_allclose(result["snr_db_by_mode"], 10 * np.log10(expected), atol=0.45)
        np.testing.assert_allclose(result["evm_by_mode"], expected**-0.5, rtol=0.05)
        assert result["evm"] == pytest.approx(np.sqrt(np.mean(1 / expected)), rel=0.03)


def test_an_snr_from_wrong_decisions_is_flagged():
    _, sent = mapped()
    assert "reads too high" in run_block("snr_sink", received(sent, noisy(sent.data, 0.3))).warnings[0]


@pytest.mark.parametrize(("frames", "sigma", "message"), [(5, 0.01, "needs 32 frames"), (40, 9, "no mode can carry")])
def test_no_plan_is_saved_from_too_little(tmp_path, frames, sigma, message):
    _, sent = mapped(frames=frames)
    with pytest.raises(ValueError, match=message):
        run_block("snr_sink", received(sent, noisy(sent.data, sigma)), sent, parameters={"save": tmp_path / "a.json"})
    assert not list(tmp_path.iterdir())
