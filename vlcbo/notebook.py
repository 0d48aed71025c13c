"""Show and save a notebook's figures, tables and claims."""

from __future__ import annotations

import json
import os
import textwrap
from dataclasses import dataclass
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

# The verdicts on a claim
HOLDS = "holds"
IN_PART = "holds in part"
FAILS = "fails"
NOT_APPLICABLE = "not applicable"
UNDECIDED = "undecided"

# The files that the report reads
CAPTIONS = "vlcbo-captions.json"
NOTICES = "vlcbo-notices.json"
PLOTTED = ".plotted.csv"  # ends the name of a table of all that a figure draws

SCREEN_DPI = 125  # a figure is shown this large: 8 pt text is then as large as the notebook's
_LINE_WIDTH = 100  # characters of printed text
_DECIMALS_KEPT = 10  # so that a rounding error such as -1e-17 is shown as 0


def rounded(value: Any, digits: int = 4) -> str:
    """Write a table cell that nbval can compare: few digits, and no negative zero."""
    if not isinstance(value, float | np.floating):
        return str(value)
    if np.isnan(value):
        return "-"
    if np.isinf(value):
        return "unservable"
    cleaned = round(float(value), _DECIMALS_KEPT) + 0.0  # adding 0 turns -0.0 into 0.0
    return np.format_float_positional(cleaned, digits, fractional=False, trim="-")


def _with_named_index(table: pd.DataFrame) -> pd.DataFrame:
    """`table` with its index as ordinary columns, or without it if it has no name."""
    return table.reset_index(drop=not any(table.index.names))


def _verdict_on_tests(passed: np.ndarray) -> str:
    """The verdict on a statement that has at least one test."""
    if passed.all():
        return HOLDS
    return IN_PART if passed.any() else FAILS


def _verdict_on_share(share: Share, least: float) -> str:
    """The verdict on a statement that something is true of at least a share `least` of cases."""
    if not share.cases:
        return NOT_APPLICABLE
    # No interval starts at 1, so "in all cases" is judged on the sample itself.
    holds_in_all = least == 1 and share.share == 1
    if share.low >= least or holds_in_all:
        return HOLDS
    return FAILS if share.high < least else UNDECIDED


def _share_in_words(share: Share | None) -> str:
    """How often a statement holds, as sentences."""
    if share is None:
        return ""
    if not share.cases:
        return "No case can be served, so none is compared."
    interval = f"95% interval: {share.low:.1%} to {share.high:.1%}"
    sentences = [f"True in {share.share:.1%} of {share.cases:,} cases ({interval})."]
    if share.ties:
        sentences.append(f"In {share.ties:,} of them some of the values compared are equal.")
    if share.unservable:
        sentences.append(f"That leaves out {share.unservable:,} that cannot be served.")
    return " ".join(sentences)


def _share_in_columns(share: Share | None) -> dict[str, Any]:
    """How often a statement holds, as cells of claims.csv. What is unknown is blank."""
    if share is None:
        return dict.fromkeys(Share._fields, "")
    if not share.cases:
        return share._asdict() | {"share": "", "low": "", "high": ""}
    return share._asdict()


@dataclass(frozen=True, kw_only=True)
class _Judgement:
    """A statement with its verdict. The other fields are the arguments of `Recorder.claim`."""

    name: str
    statement: str
    verdict: str
    measured: str
    figure: str | None
    finding: str
    share: Share | None = None
    calibrated: bool = False
    counted: bool = True
    note: str = ""

    def row(self, latest_figure: str) -> dict[str, Any]:
        """Its row of claims.csv."""
        return {
            "id": self.name,
            "claim": self.statement,
            "verdict": self.verdict,
            "measured": self.measured or _share_in_words(self.share),
            "basis": "calibrated" if self.calibrated else "computed",
            **_share_in_columns(self.share),
            "figure": latest_figure if self.figure is None else self.figure,
            "finding": self.finding,
            "counted": self.counted,
            "note": self.note,
        }

    def show(self) -> None:
        """Print the verdict and the statement, and the details below them."""
        label = self.verdict.upper()
        if self.calibrated:
            label += " (calibrated)"
        if not self.counted:
            label += " (not counted)"
        print(textwrap.fill(f"{label}: {self.statement}", _LINE_WIDTH))
        indented = textwrap.TextWrapper(
            _LINE_WIDTH, initial_indent="    ", subsequent_indent="    "
        )
        for detail in (self.measured, _share_in_words(self.share), self.note, self.finding):
            if detail:
                print(indented.fill(detail))


class Recorder:
    """Show results in a notebook and, given an `output_dir`, save them there too.

    `vlcbo run` builds its report from the saved files. Making a recorder also sets Matplotlib's
    style to that of the shipped figures. A name that is used again replaces the earlier result.
    """

    def __init__(self, output_dir: str = "") -> None:
        self._folder = as_path(output_dir) if output_dir else None
        if self._folder:
            self._folder.mkdir(parents=True, exist_ok=True)
        self._captions: dict[str, str] = {}
        self._claims: dict[str, dict[str, Any]] = {}
        self._notices: list[str] = []
        self._latest = ""  # the name of the latest figure
        style.use()

    def figure(
        self,
        name: str,
        figure: Figure,
        caption: str,
        data: pd.DataFrame | None = None,
        plotted: pd.DataFrame | None = None,
    ) -> None:
        """Show a figure and close it. Save it as `name.png` and `name.pdf`, with its tables."""
        import matplotlib.pyplot as plt
        from IPython.display import Image, display

        if os.environ.get("VLCBO_CHECK_FIGURES"):
            faults = style.faults(figure)
            if faults:
                raise InputError(f"figure {name} is not fit to print: {'; '.join(faults)}")
        if self._folder:
            files = style.render(figure, ["png", "pdf"])
            for kind, content in files.items():
                (self._folder / f"{name}.{kind}").write_bytes(content)
            width_px = round(SCREEN_DPI * figure.get_figwidth())
        else:  # a low resolution keeps the stored notebooks small
            files = style.render(figure, ["png"], dpi=SCREEN_DPI)
            width_px = None
        display(Image(files["png"], alt=caption, width=width_px))
        plt.close(figure)

        if data is not None:
            self.save(name, data)
        if plotted is not None:
            self.save(name + PLOTTED.removesuffix(".csv"), plotted)
        self._latest = name
        self._captions[name] = caption
        self._save_json(CAPTIONS, self._captions)

    def notice(self, text: str) -> None:
        """Print something that the user must not miss. The report and the terminal repeat it."""
        print(textwrap.fill(f"NOTICE: {text}", _LINE_WIDTH, break_on_hyphens=False))
        if text not in self._notices:
            self._notices.append(text)
        self._save_json(NOTICES, self._notices)

    def save(self, name: str, table: pd.DataFrame) -> None:
        """Save a table as `name.csv`, with every digit, and do not show it."""
        if not self._folder:
            return
        flat = _with_named_index(table)
        with (self._folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
            write_rows(file, [flat.columns, *flat.itertuples(index=False)])

    def show(self, table: pd.DataFrame, digits: int = 4) -> None:
        """Show all rows of a table, rounded, and do not save it.

        nbval cannot compare images, so show a table after each figure for it to check.
        """
        from IPython.display import display

        flat = _with_named_index(table).rename_axis(columns=None)
        text = flat.astype(object).map(rounded, digits=digits)
        forms = {"text/plain": text.to_string(index=False), "text/html": text.to_html(index=False)}
        display(forms, raw=True)

    def table(self, name: str, table: pd.DataFrame, digits: int = 4) -> None:
        """Save a table as `save` does, and show it as `show` does."""
        self.save(name, table)
        self.show(table, digits)

    def summary(self, **numbers: float) -> None:
        """Show the notebook's main numbers, and save them as the one row of `summary.csv`.

        The report draws each of them against what a grid varies.
        """
        row = {name: float(number) for name, number in numbers.items()}
        self.table("summary", pd.DataFrame([row]))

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
        """Judge a statement by its tests, print the verdict, and save it in `claims.csv`.

        It holds if all tests are true, holds in part if some are, and fails if none is. With no
        tests, as when nothing can be served, it is not applicable.
        """
        passed = np.ravel(tests).astype(bool)
        if not applies:
            verdict = NOT_APPLICABLE
            measured = "tied to the paper's room"
            share = None
        elif not passed.size:
            verdict = NOT_APPLICABLE
            measured = "nothing to compare at these values"
        else:
            verdict = _verdict_on_tests(passed)
        judgement = _Judgement(
            name=name,
            statement=statement,
            verdict=verdict,
            measured=measured,
            figure=figure,
            finding=finding,
            share=share,
            calibrated=calibrated,
            counted=counted,
            note=note,
        )
        self._save_claim(judgement)
        judgement.show()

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
        """Judge a statement that something is true of a share of cases, and save the verdict.

        It holds if the share's 95% interval is at or above `least`, fails if the interval is
        below it, and is otherwise undecided. With no cases it is not applicable.
        """
        judgement = _Judgement(
            name=name,
            statement=statement,
            verdict=_verdict_on_share(share, least),
            measured=measured,
            figure=figure,
            finding=finding,
            share=share,
            counted=counted,
            note=note,
        )
        self._save_claim(judgement)
        if show:
            judgement.show()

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
        """Judge a statement that some estimates are below a threshold, and save the verdict.

        Each interval that is wholly below the threshold is a true test, as in `claim`. One that
        spans the threshold, or is NaN, settles nothing. Unless another one refutes the statement,
        it is then undecided. For "above", negate all three values and swap the two ends.
        """
        lows, highs, thresholds = np.broadcast_arrays(low, high, threshold)
        confirms = highs < thresholds
        refutes = lows >= thresholds
        if confirms.all() or refutes.any():
            self.claim(name, statement, confirms, measured, figure=figure, finding=finding)
            return
        judgement = _Judgement(
            name=name,
            statement=statement,
            verdict=UNDECIDED,
            measured=measured,
            figure=figure,
            finding=finding,
        )
        self._save_claim(judgement)
        judgement.show()

    def _save_claim(self, judgement: _Judgement) -> None:
        """Write claims.csv again, with this claim among the earlier ones."""
        self._claims[judgement.name] = judgement.row(latest_figure=self._latest)
        self.save("claims", pd.DataFrame(self._claims.values(), dtype=object))

    def _save_json(self, file_name: str, content: object) -> None:
        """Write one of the files that only the report reads."""
        if self._folder:
            (self._folder / file_name).write_text(json.dumps(content, indent=2), "utf-8")
