"""`oamflow paper`: reproduce the paper's figures, and compare its error rates and claims with ours."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from oamflow import FlowgraphError, RunError
from oamflow.cli.common import FAILED, INTERRUPTED, JobsOption, format_table, json_on_error, print_stderr
from oamflow.cli.progress import showing_trial_progress
from oamflow.core import compiling
from oamflow.core.errors import brief
from oamflow.core.json_text import to_json

if TYPE_CHECKING:
    from oamflow.studies.paper.study import PaperResults
    from oamflow.studies.sweep.summary import Summary


def paper(
    quick: Annotated[bool, typer.Option("--quick", help="Fewer trials: about a minute on two cores.")] = False,
    figures: Annotated[str, typer.Option(metavar="LIST", help="Which to draw. The table comes with 4.")] = "1,2,3,4,5",
    seed: Annotated[int, typer.Option(min=0, max=2**48, metavar="N", help="Seeds every run.")] = 1,
    output: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="By default oamflow-paper, or oamflow-paper-quick.")
    ] = None,
    jobs: JobsOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print paper.json in place of the tables.")] = False,
) -> None:
    """Draw the paper's Figures 1 to 5, and print its values and claims beside ours. Run it again to resume."""
    # Imported here so that the other commands start quickly.
    from oamflow.studies.paper.experiments import FULL, QUICK
    from oamflow.studies.paper.study import reproduce

    folder = output or Path("oamflow-paper" + "-quick" * quick)
    try:
        with json_on_error(as_json):
            if not re.fullmatch(r" *[1-5] *(, *[1-5] *)*", figures):
                raise FlowgraphError(f"expected numbers from 1 to 5, such as 1,4, not {brief(figures)}", "--figures")
            with compiling.announcing(), showing_trial_progress() as progress:
                wanted = set(map(int, figures.split(",")))
                results = reproduce(wanted, QUICK if quick else FULL, seed, folder, jobs, progress)
    except (KeyboardInterrupt, RunError) as stopped:
        error = str(stopped) if isinstance(stopped, RunError) else None
        print_stderr(f"{error or 'interrupted'}; the finished trials are in {folder}, and the same command resumes")
        raise typer.Exit(FAILED if error else INTERRUPTED) from None
    if text := to_json(results.document()) if as_json else "\n\n".join(_report_sections(results)):
        print(text, flush=True)
    print_stderr(f"wrote paper.json and {', '.join(results.figures)} (also as PDF) in {folder}")
    for failure in results.failures:
        print_stderr(f"failed: {failure}")
    raise typer.Exit(FAILED if results.failures else 0)


def _report_sections(results: "PaperResults") -> list[str]:
    """Format the table of error rates and the list of claims for the terminal."""
    sections = []
    if results.effort.name == "quick":
        sections.append("This is a quick run, with fewer trials than the paper's 20, so its figures are rougher.")
    if results.table:
        rows = [["BER in %, 128 modes", "", "published", "fitted", "95% interval", "agrees", "default receiver"]]
        rows += [
            [
                row.published.condition,
                row.published.link,
                f"{row.published.percent:g}",
                _percent(row.fitted.mean),
                f"{_percent(row.fitted.ci_low)} to {_percent(row.fitted.ci_high)}",
                "yes" if row.agrees else "NO",
                _percent_with_bound(row.default),
            ]
            for row in results.table
        ]
        sections += [
            format_table(rows),
            "Fitted: the receivers of paper_pv and paper_radial, whose sample counts were fitted to the published\n"
            "values. Default: oamflow's own receiver, with the same noise level on the pixels.",
        ]
    claims = [
        f"{'holds' if claim.holds else 'FAILS'}  {claim.statement}\n       {claim.finding}" for claim in results.claims
    ]
    return sections + ["\n".join(claims)] * bool(claims)


def _percent(ratio: float | None) -> str:
    return "-" if ratio is None else f"{100 * ratio:.{3 if ratio >= 0.1 else 2}g}"


def _percent_with_bound(summary: "Summary") -> str:
    """Format a mean BER in percent. A BER of zero also shows the upper end of its confidence interval."""
    return _percent(summary.mean) + (f" (under {_percent(summary.ci_high)})" if summary.mean == 0 else "")
