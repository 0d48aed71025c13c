"""Show and save a notebook's figures, tables and claims."""

import json
import os
import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from vlcbo.errors import InputError
from vlcbo.files.tables import write_rows
from vlcbo.files.text import as_path
from vlcbo.intervals import Share
from vlcbo.plots import style

HOLDS, IN_PART, FAILS, NOT_APPLICABLE = "holds", "holds in part", "fails", "not applicable"
UNDECIDED = "undecided"
CAPTIONS = "vlcbo-captions.json"
NOTICES = "vlcbo-notices.json"
PLOTTED = ".plotted.csv"  # ends the name of a table of all that a figure draws
SCREEN_DPI = 125  # a figure is shown this large: 8 pt text is then as large as the notebook's


def rounded(value: Any, digits: int = 4) -> str:
    """A table cell that nbval can compare: few digits, and no negative zero."""
    if not isinstance(value, float | np.floating):
        return str(value)
    if not np.isfinite(value):
        return "-" if np.isnan(value) else "unservable"
    return np.format_float_positional(
        round(float(value), 10) + 0.0, digits, fractional=False, trim="-"
    )


def _share_in_words(share: Share) -> str:
    """How often a statement holds, as sentences."""
    if not share.cases:
        return "No case can be served, so none is compared."
    interval = f"95% interval: {share.low:.1%} to {share.high:.1%}"
    sentences = [f"True in {share.share:.1%} of {share.cases:,} cases ({interval})."]
    if share.ties:
        sentences.append(f"In {share.ties:,} of them some of the values compared are equal.")
    if share.unservable:
        sentences.append(f"That leaves out {share.unservable:,} that cannot be served.")
    return " ".join(sentences)


class Recorder:
    """Shows results in the notebook and, given an `output_dir`, saves them there too."""

    def __init__(self, output_dir: str = "") -> None:
        self._folder = as_path(output_dir) if output_dir else None
        if self._folder:
            self._folder.mkdir(parents=True, exist_ok=True)
        self._captions: dict[str, str] = {}
        self._claims: dict[str, dict[str, Any]] = {}
        self._notices: list[str] = []
        self._latest = ""
        style.use()

    def figure(
        self,
        name: str,
        figure: Figure,
        caption: str,
        data: pd.DataFrame | None = None,
        plotted: pd.DataFrame | None = None,
    ) -> None:
        """Show `figure`; save it as PNG and PDF, and its `data` as CSV.

        If the figure draws more than `data`, pass all of it as `plotted`. That is then the table
        that goes with the figure into a run's folder `figures`.
        """
        import matplotlib.pyplot as plt
        from IPython.display import Image, display

        if os.environ.get("VLCBO_CHECK_FIGURES") and (faults := style.faults(figure)):
            raise InputError(f"figure {name} is not fit to print: {'; '.join(faults)}")
        if self._folder:
            files = style.render(figure, ["png", "pdf"])
            width = round(SCREEN_DPI * figure.get_figwidth())
            for kind, content in files.items():
                (self._folder / f"{name}.{kind}").write_bytes(content)
        else:  # a low resolution keeps the stored notebooks small
            files = style.render(figure, ["png"], dpi=SCREEN_DPI)
            width = None
        display(Image(files["png"], alt=caption, width=width))
        plt.close(figure)
        if data is not None:
            self.save(name, data)
        if plotted is not None:
            self.save(name + PLOTTED.removesuffix(".csv"), plotted)
        self._captions[name] = caption
        self._latest = name
        if self._folder:
            (self._folder / CAPTIONS).write_text(json.dumps(self._captions, indent=2), "utf-8")

    def notice(self, text: str) -> None:
        """Print something that the user must not miss. The report and the terminal repeat it."""
        print(textwrap.fill(f"NOTICE: {text}", 100, break_on_hyphens=False))
        if text not in self._notices:
            self._notices.append(text)
        if self._folder:
            (self._folder / NOTICES).write_text(json.dumps(self._notices, indent=2), "utf-8")

    def save(self, name: str, table: pd.DataFrame) -> None:
        """Save `table` as CSV, with every digit. Its index is saved if it has a name."""
        if self._folder:
            flat = table.reset_index(drop=not any(table.index.names))
            with (self._folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
                write_rows(file, [flat.columns, *flat.itertuples(index=False)])

    def show(self, table: pd.DataFrame, digits: int = 4) -> None:
        """Show all of `table`, rounded. nbval cannot see into a figure, so it checks this."""
        from IPython.display import display

        flat = table.reset_index(drop=not any(table.index.names)).rename_axis(columns=None)
        text = flat.astype(object).map(rounded, digits=digits)
        display(
            {"text/plain": text.to_string(index=False), "text/html": text.to_html(index=False)},
            raw=True,
        )

    def table(self, name: str, table: pd.DataFrame, digits: int = 4) -> None:
        """Show and save `table`."""
        self.save(name, table)
        self.show(table, digits)

    def summary(self, **numbers: float) -> None:
        """The notebook's headline numbers. The report draws them against what a grid varies."""
        self.table("summary", pd.DataFrame([{name: float(v) for name, v in numbers.items()}]))

    def claim(
        self,
        name: str,
        statement: str,
        tests: ArrayLike,
        measured: str,
        *,
        applies: bool = True,
        calibrated: bool = False,
        share: Share | None = None,
        figure: str | None = None,
        finding: str = "",
        counted: bool = True,
        note: str = "",
    ) -> None:
        """Judge a statement: it holds if all `tests` are true, and holds in part if some are.

        With no tests, as when nothing can be served, it does not apply. `share` tells how often it
        holds over a population. `figure` names the figure that it belongs to, by default the
        latest. A `finding` is a sentence for the top of the report. A claim that is not `counted`
        stays out of the report's totals. A `note` says why, or what else a reader should know.
        """
        passed = np.ravel(tests).astype(bool)
        if not applies:
            verdict, measured, share = NOT_APPLICABLE, "tied to the paper's room", None
        elif not passed.size:
            verdict, measured = NOT_APPLICABLE, "nothing to compare at these values"
        else:
            verdict = HOLDS if passed.all() else IN_PART if passed.any() else FAILS
        basis = "calibrated" if calibrated else "computed"
        self._record(
            name, statement, verdict, measured, share, figure, finding, basis, counted, note
        )

    def share(
        self,
        name: str,
        statement: str,
        share: Share,
        measured: str = "",
        *,
        least: float = 0.5,
        figure: str | None = None,
        finding: str = "",
        show: bool = True,
        counted: bool = True,
        note: str = "",
    ) -> None:
        """Judge a statement that something is true of a share of cases, from `share_of`.

        It holds if the interval is at or above `least`, fails if it is below, and is else
        undecided. With `least=1` it holds if no case is against it.
        """
        if not share.cases:
            verdict = NOT_APPLICABLE
        elif share.low >= least or share.share == least == 1:
            verdict = HOLDS
        else:
            verdict = FAILS if share.high < least else UNDECIDED
        row = (name, statement, verdict, measured, share, figure, finding)
        self._record(*row, counted=counted, note=note, show=show)

    def claim_below(
        self,
        name: str,
        statement: str,
        low: ArrayLike,
        high: ArrayLike,
        threshold: ArrayLike,
        measured: str,
        *,
        figure: str | None = None,
        finding: str = "",
    ) -> None:
        """Judge a statement that estimates, each between `low` and `high`, are below `threshold`.

        An interval that spans the threshold, or is NaN, settles nothing. Unless another one
        refutes the statement, it is then undecided. For "above", negate and swap the ends.
        """
        lows, highs, limit = np.broadcast_arrays(low, high, threshold)
        true, false = highs < limit, lows >= limit
        if true.all() or false.any():
            self.claim(name, statement, true, measured, figure=figure, finding=finding)
        else:
            self._record(name, statement, UNDECIDED, measured, None, figure, finding)

    def _record(
        self,
        name: str,
        statement: str,
        verdict: str,
        measured: str,
        share: Share | None,
        figure: str | None,
        finding: str,
        basis: str = "computed",
        counted: bool = True,
        note: str = "",
        show: bool = True,
    ) -> None:
        numbers: dict[str, Any] = dict.fromkeys(Share._fields, "")
        counts = ""
        if share is not None:
            numbers |= share._asdict()
            counts = _share_in_words(share)
            if not share.cases:
                numbers |= dict.fromkeys(("share", "low", "high"), "")
        self._claims[name] = {
            "id": name,
            "claim": statement,
            "verdict": verdict,
            "measured": measured or counts,
            "basis": basis,
            **numbers,
            "figure": self._latest if figure is None else figure,
            "finding": finding,
            "counted": counted,
            "note": note,
        }
        self.save("claims", pd.DataFrame(self._claims.values(), dtype=object))
        if show:
            label = verdict.upper() + " (calibrated)" * (basis == "calibrated")
            label += " (not counted)" * (not counted)
            print(textwrap.fill(f"{label}: {statement}", 100))
            for line in filter(None, (measured, counts, note, finding)):
                print(textwrap.fill(line, 100, initial_indent="    ", subsequent_indent="    "))
