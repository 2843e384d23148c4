"""`oamflow plan`: choose the modes and the order for a sensor."""

import shlex
from dataclasses import asdict
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from oamflow import FlowgraphError, RunError
from oamflow.cli.common import FAILED, assignments, format_table, json_on_error, print_stderr, printable
from oamflow.cli.progress import showing_run_progress
from oamflow.core.json_text import to_json

if TYPE_CHECKING:
    from oamflow.studies.planning import LinkChoice


class SensorType(StrEnum):
    """The simulated sensors that a link can be planned for."""

    camera = "camera"
    ring_array = "ring_array"


class Light(StrEnum):
    """The kinds of light that a link can be planned for."""

    pairs = "pairs"
    laser = "laser"
    rings = "rings"


def plan(
    sensor: Annotated[SensorType, typer.Argument(help="The block whose parameters --set changes.")] = SensorType.camera,
    noise: Annotated[str, typer.Option(metavar="SHARE", help="On each pixel or detector, of the peak.")] = "2%",
    ber: Annotated[float, typer.Option(metavar="RATIO", help="The highest BER that will do, without coding.")] = 1e-3,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Such as sensor.size=600 or synth.beam=lg. Repeatable."),
    ] = None,
    light: Annotated[Light, typer.Option(help="Pair modes, or one laser on one ring or on several.")] = Light.pairs,
    frames: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="To simulate; 0 for none. By default 1,000, or 100 from a laser."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Find the modes and the order that a sensor can carry, predict the BER, and check that by simulation."""
    from oamflow.studies.planning import LinkPlanner

    with json_on_error(as_json), showing_run_progress(live=False):
        if not 0 < ber < 0.1:
            raise FlowgraphError("should be above 0 and below 0.1", "--ber")
        kind = {} if sensor == SensorType.camera else {"sensor.type": sensor.value}
        try:
            planner = LinkPlanner({**kind, "noise": noise, **assignments(settings)}, ber, light.value)
        except FlowgraphError as error:
            raise FlowgraphError(str(error).replace("--set noise", "--noise")) from None
        frames = (1000 if light == Light.pairs else 100) if frames is None else frames
        choices = planner.choices()
        ranked = sorted(choices, key=lambda choice: (choice.bits_per_frame, -choice.predicted_ber))
        best = {choice.modulation: choice for choice in ranked}
        problem = None if best else f"not even one mode reaches a BER of {ber:g}"
        try:
            best = {name: planner.simulate(choice, frames) if frames else choice for name, choice in best.items()}
        except RunError as error:
            problem = str(error)

    if as_json:
        fields = {"best": {name: asdict(each) for name, each in best.items()}, "choices": list(map(asdict, choices))}
        print(to_json({"status": "failed" if problem else "ok", "error": problem, **fields}))
    elif choices:
        print(printable("\n\n".join([_format_choices(choices), *map(_describe_best, best.values())])))
    if problem:
        print_stderr(problem)
        raise typer.Exit(FAILED)


def _order_name(choice: "LinkChoice") -> str:
    return f"{choice.order}-{choice.modulation.upper()}"


def _format_choices(choices: list["LinkChoice"]) -> str:
    rows = [
        [
            _order_name(each),
            f"{each.modes:,}",
            str(each.pilots),
            f"{each.bits_per_frame:,}",
            f"{each.predicted_ber:.1e}",
        ]
        for each in choices
    ]
    return format_table([["order", "modes", "pilots", "bits a frame", "predicted BER"], *rows], right=range(1, 5))


def _describe_best(choice: "LinkChoice") -> str:
    lines = [
        f"Best {choice.modulation.upper()}: {choice.bits_per_frame:,} bits a frame, as {_order_name(choice)} on "
        f"{choice.modes:,} modes, at a predicted BER of {choice.predicted_ber:.1e}"
    ]
    if choice.simulated:
        form = "simulated: {ber:.1e}, with {errors:,} of {bits:,} bits wrong (95% interval {ber_interval[0]:.1e} to "
        lines.append((form + "{ber_interval[1]:.1e})").format(**choice.simulated))
    words = [word for name, value in choice.settings.items() for word in ("--set", f"{name}={value}")]
    return "\n  ".join([*lines, shlex.join(["oamflow", "run", choice.flowgraph, *words])])
