"""The report in a few lines, for the terminal."""

from __future__ import annotations

import textwrap
from collections import Counter

from vlcbo.batch.claims import GridClaim, count_text, label_of, listed, percent
from vlcbo.batch.reproduction import Reproduction
from vlcbo.notebook import HOLDS, NOT_APPLICABLE, UNDECIDED

WIDTH = 100
MAX_CLAIMS, MAX_NOTICES = 8, 5  # with more, the text would not fit on one screen
STANDINGS = {
    "always": "in every case",
    "mostly": "in half or more",
    "seldom": "in under half",
    UNDECIDED: "too close to call",
}


def _wrapped(text: str, first: str = "") -> str:
    """Lines that never break an option such as `--set rate=1`, so that it can be copied."""
    glued = text.replace("--set ", "--set\0")
    lines = textwrap.fill(
        glued,
        WIDTH,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_on_hyphens=False,
        break_long_words=False,
    )
    return lines.replace("\0", " ")


def _claim_line(claim: GridClaim) -> str:
    details = [f"at {label}"] if (label := label_of(claim.point)) and claim.checked > 1 else []
    if claim.share:
        share, low, high = map(percent, claim.share)
        details.append(f"true in {share}% of random cases, 95% interval {low} to {high}%")
    details += [
        f"{verdict} at {len(labels)} of {claim.checked} grid points"
        for verdict, labels in claim.elsewhere.items()
    ]
    text = f"{claim.statement} ({'; '.join(details)})" if details else claim.statement
    return _wrapped(text, f"  {claim.row['verdict']:<15}")


def _claim_lines(claims: list[GridClaim]) -> list[str]:
    """The first few claims, with those that hold last."""
    claims = sorted(claims, key=lambda claim: claim.row["verdict"] == HOLDS)
    lines = [_claim_line(claim) for claim in claims[:MAX_CLAIMS]]
    if len(claims) > MAX_CLAIMS:
        lines.append(f"  The report has {len(claims) - MAX_CLAIMS} more.")
    return lines


def _paper_lines(paper: Reproduction) -> list[str]:
    """What does not hold, what was tested, and how far it carries."""
    lines = _claim_lines([claim for claim in paper.claims if claim.row["verdict"] != HOLDS])
    if paper.setting:
        lines.append("This is not the paper's setting, so it does not test the paper.")
    else:
        lines.append("The claims are its statements, tested at a pose that we chose.")
    if paper.dependence:
        lines.append(_wrapped(paper.dependence))
    if found := Counter(claim.standing for claim in paper.claims if claim.share):
        counts = [f"{found[word]} {STANDINGS[word]}" for word in STANDINGS if found[word]]
        lines.append(
            _wrapped(
                f"Over the held poses (random, pitch 0 to 50 deg) they hold: {listed(counts)}."
            )
        )
    elif paper.skips_poses:
        lines.append(
            "The share of random poses at which each holds needs the full run: "
            f"add --set pose_count={paper.full_pose_count}"
        )
    return lines


def summary(paper: Reproduction, claims: list[GridClaim], notices: list[str], running: int) -> str:
    """The verdict on the paper or a study's claims, what is still running, and last the notices."""
    lines = [_wrapped(paper.answer)] if paper.answer else []
    if paper.claims:
        lines += _paper_lines(paper)
    others = [
        claim
        for claim in claims
        if claim.point.notebook.path.stem not in paper.stems
        and claim.counted
        and claim.row["verdict"] != NOT_APPLICABLE
    ]
    if others and paper.stems:
        lines.append(f"Claims beyond the paper are in beyond.html: {len(others)} in all.")
    elif others:
        verdicts = Counter(claim.row["verdict"] for claim in others)
        counts = listed([count_text(count, word) for word, count in verdicts.items()])
        lines.append(f"Claims in this study: {counts}.")
        lines += _claim_lines(others)
    if running:
        lines.append(f"The rest of the grid is still running: {running} to go.")

    paragraphs = ["\n".join(lines)]
    if len(notices) > MAX_NOTICES:
        paragraphs.append(f"The report has {len(notices)} notices. These are the first:")
    paragraphs += [_wrapped(notice, "NOTICE: ") for notice in notices[:MAX_NOTICES]]
    return "\n\n".join(paragraphs).strip()
