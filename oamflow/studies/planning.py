"""Find the most modes that a sensor can carry at each order, by theory, and check a choice by simulation."""

import bisect
from collections.abc import Mapping
from dataclasses import dataclass, replace

from oamflow import Flowgraph, FlowgraphError, load, run
from oamflow.dsp.modem.link_budget import LinkBudget, SensorNoise, is_resolved
from oamflow.graph.plan import make_plan

ORDERS = {"pam": (2, 4, 8, 16), "qam": (4, 8, 16, 32, 64, 128, 256)}
MARGIN_DB = 0.5  # The extra noise that a link must stand.
SENSORS = ("camera", "ring_array")
# For each kind of light, the shipped flowgraph that runs each modulation, and the most modes that are tried.
FLOWGRAPHS = {
    "pairs": {"pam": "dense_pam", "qam": "dense_qam"},
    "laser": {"qam": "dense_laser"},
    "rings": {"qam": "dense_rings"},
}
_MAX_MODES = {"pairs": 4080, "laser": 8176, "rings": 65_000}
_FEWEST_ON_RINGS = 256  # Fewer could leave a ring empty.
_CHOSEN_PARAMS = ("modes", "order", "plan", "frames")


@dataclass(frozen=True)
class LinkChoice:
    """A link and its predicted BER. The shipped `flowgraph` runs it, with `settings` as the values of `--set`."""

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
    """Chooses links that keep within `ber`. `settings` change the `FLOWGRAPHS` of this `light`, as `--set` would."""

    def __init__(self, settings: Mapping[str, str], ber: float, light: str = "pairs") -> None:
        if chosen := [name for name in settings if name in _CHOSEN_PARAMS]:
            raise FlowgraphError(f"`{chosen[0]}` is what the plan chooses", f"--set {chosen[0]}")
        self._settings, self._ber = dict(settings), ber
        self._names, self._limit = FLOWGRAPHS[light], _MAX_MODES[light]
        self._graphs = {modulation: load(name) for modulation, name in self._names.items()}
        self._least = _FEWEST_ON_RINGS if light == "rings" else 1
        # A mistake in the settings is raised here, so any later error means that there are too many modes.
        self._budget(self._choice("qam", 4, self._least))

    def choices(self) -> list[LinkChoice]:
        """For each usable order, the link with the most modes that keeps within the BER with `MARGIN_DB` to spare."""
        found = []
        for modulation in self._names:
            most = self._limit
            for order in ORDERS[modulation]:
                if not (most := self._most_modes(modulation, order, most)):
                    break
                choice = self._choice(modulation, order, most)
                found.append(replace(choice, predicted_ber=self._budget(choice).ber()))
        return found

    def simulate(self, choice: LinkChoice, frames: int) -> LinkChoice:
        """Run a link for `frames` frames, and return it with the counted errors as `simulated`."""
        result = run(self._graph(choice).set("frames", frames)).results["ber"]
        return replace(choice, simulated={key: result[key] for key in ("bits", "errors", "ber", "ber_interval")})

    def _most_modes(self, modulation: str, order: int, limit: int) -> int:
        def too_many(modes: int) -> bool:
            try:
                return self._budget(self._choice(modulation, order, modes)).ber(MARGIN_DB) > self._ber
            except FlowgraphError:
                return True

        if not too_many(limit):
            return limit
        fitting = bisect.bisect(range(self._least, limit + 1), False, key=too_many)
        return fitting and self._least - 1 + fitting

    def _choice(self, modulation: str, order: int, modes: int) -> LinkChoice:
        pilots = min(16, modes // 16) if modes >= 64 else 0
        settings = {"modes": str(modes), "order": str(order), "trainer.pilots": str(pilots), **self._settings}
        pilots = int(settings["trainer.pilots"]) if settings["trainer.pilots"].strip().isdecimal() else pilots
        bits = modes * (order.bit_length() - 1)
        return LinkChoice(modulation, order, modes, pilots, bits, 0.0, self._names[modulation], settings)

    def _graph(self, choice: LinkChoice) -> Flowgraph:
        return self._graphs[choice.modulation]._with_text_values(choice.settings, "--set")

    def _budget(self, choice: LinkChoice) -> LinkBudget:
        plan = make_plan(self._graph(choice))
        if plan.blocks["sensor"].type_name not in SENSORS:
            raise FlowgraphError(f"a plan needs a simulated sensor: {' or '.join(SENSORS)}", "--set sensor.type")
        spec, sensor = plan.specs["sensor", "out"], vars(plan.build("sensor"))
        if not is_resolved(spec):
            raise FlowgraphError("sensor: its pixels are too coarse for this beam")
        counts_per_electron = (spec.meta["saturation"] - spec.meta["black_level"]) / sensor.get("full_well", 1)
        read, shot = (counts_per_electron * sensor.get(name, 0) for name in ("read_noise", "shot_noise"))
        return LinkBudget(spec, SensorNoise(sensor["noise"], read, shot))
