"""What a sensor can carry: the most modes at each order, by theory, and then by simulation."""

import bisect
from collections.abc import Mapping
from dataclasses import dataclass, replace

from oamflow import Flowgraph, FlowgraphError, load, run
from oamflow.dsp.modem.link_budget import LinkBudget, SensorNoise, is_resolved
from oamflow.graph.plan import make_plan

ORDERS = {"pam": (2, 4, 8, 16), "qam": (4, 8, 16, 32, 64, 128, 256)}
MARGIN = 0.5  # In dB.
SENSORS = ("camera", "ring_array")
_MOST_MODES = 4080
_OURS = ("modes", "order", "plan", "frames")


@dataclass(frozen=True)
class LinkChoice:
    """One link: `flowgraph` with `settings`."""

    modulation: str
    order: int
    modes: int  # That carry data.
    pilots: int
    bits_per_frame: int
    predicted_ber: float
    flowgraph: str
    settings: dict[str, str]
    simulated: dict[str, object] | None = None


class LinkPlanner:
    """`settings` are changes to `dense_pam` and `dense_qam`, as typed."""

    def __init__(self, settings: Mapping[str, str], ber: float) -> None:
        if taken := [name for name in settings if name in _OURS]:
            raise FlowgraphError(f"`{taken[0]}` is what the plan chooses", f"--set {taken[0]}")
        self._settings, self._ber = dict(settings), ber
        self._graphs = {modulation: load(f"dense_{modulation}") for modulation in ORDERS}
        self._budget(self._choice("qam", 4, 1))  # Mistakes show here, and later ones mean too many modes.

    def choices(self) -> list[LinkChoice]:
        """For each order that any number of modes can use, the most that keep within the BER by `MARGIN`."""
        found = []
        for modulation, orders in ORDERS.items():
            most = _MOST_MODES
            for order in orders:
                if not (most := self._most_modes(modulation, order, most)):
                    break
                choice = self._choice(modulation, order, most)
                found.append(replace(choice, predicted_ber=self._budget(choice).ber()))
        return found

    def simulate(self, choice: LinkChoice, frames: int) -> LinkChoice:
        result = run(self._graph(choice).set("frames", frames)).results["ber"]
        return replace(choice, simulated={key: result[key] for key in ("bits", "errors", "ber", "ber_interval")})

    def _most_modes(self, modulation: str, order: int, limit: int) -> int:
        def too_many(modes: int) -> bool:
            try:
                return self._budget(self._choice(modulation, order, modes)).ber(MARGIN) > self._ber
            except FlowgraphError:
                return True

        return bisect.bisect(range(1, limit + 1), False, key=too_many)

    def _choice(self, modulation: str, order: int, modes: int) -> LinkChoice:
        pilots = min(16, modes // 16) if modes >= 64 else 0
        settings = {"modes": str(modes), "order": str(order), "trainer.pilots": str(pilots), **self._settings}
        pilots = int(settings["trainer.pilots"]) if settings["trainer.pilots"].strip().isdecimal() else pilots
        bits = modes * (order.bit_length() - 1)
        return LinkChoice(modulation, order, modes, pilots, bits, 0.0, f"dense_{modulation}", settings)

    def _graph(self, choice: LinkChoice) -> Flowgraph:
        return self._graphs[choice.modulation]._with_text_values(choice.settings, "--set")

    def _budget(self, choice: LinkChoice) -> LinkBudget:
        plan = make_plan(self._graph(choice))
        if plan.blocks["sensor"].type_name not in SENSORS:
            raise FlowgraphError(f"a plan needs a simulated sensor: {' or '.join(SENSORS)}", "--set sensor.type")
        spec, sensor = plan.specs["sensor", "out"], vars(plan.build("sensor"))
        if not is_resolved(spec):
            raise FlowgraphError("sensor: its pixels are too coarse for this beam")
        electron = (spec.meta["saturation"] - spec.meta["black_level"]) / sensor.get("full_well", 1)
        read, shot = (electron * sensor.get(name, 0) for name in ("read_noise", "shot_noise"))
        return LinkBudget(spec, SensorNoise(sensor["noise"], read, shot))
