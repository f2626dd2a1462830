"""The claims ledger: what the papers state, beside what the chapters computed."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mesolib import datasets

COLUMNS = [
    *("publication", "id", "source", "quantity", "unit", "published"),
    *("computed", "tolerance", "kind", "verdict", "note"),
]
KINDS = ["recomputed", "measured", "recovered", "needs-data"]
VERDICTS = ["agrees", "differs", "not-run"]
_NUMBERS = ("published", "computed", "tolerance")


def read(path: Path) -> pd.DataFrame:
    """One of the ledger's own files."""
    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    return table.assign(**{name: pd.to_numeric(table[name]).astype(float) for name in _NUMBERS if name in table})


def claims(publication: str, chapter: str | None = None) -> pd.DataFrame:
    """A publication's claims, or those that one of its chapters answers."""
    table = read(datasets.resource(f"data/claims/{publication}.csv")).assign(publication=publication)
    return table if chapter is None else table[table["chapter"] == chapter]


def figures() -> pd.DataFrame:
    """Every numbered figure and table of the publications, with its chapter, output file and basis."""
    return read(datasets.resource("data/figures.csv"))


def verdict(computed: float, published: float, tolerance: float, comparison: str) -> str:
    """Whether a value is ``within`` the tolerance of the published one, or ``above`` or ``below`` it up to that."""
    if math.isnan(computed):
        return "not-run"
    shortfall = {"within": abs(computed - published), "above": published - computed, "below": computed - published}
    return "agrees" if shortfall[comparison] <= tolerance + 1e-12 * abs(published) else "differs"


def join(stated: pd.DataFrame, record: Mapping[str, Any]) -> pd.DataFrame:
    """A chapter's claims with the values in the record of its run."""
    changed = ", ".join(f"{name} = {value}" for name, value in record.get("changed", {}).items())
    rows = []
    for claim in stated.to_dict("records"):
        computed = record.get("claims", {}).get(claim["id"], math.nan)
        outcome = verdict(computed, claim["published"], claim["tolerance"], claim["comparison"])
        notes = [claim["note"]]
        if outcome == "not-run" and claim["kind"] != "needs-data":
            notes = [f"Skipped: {'; '.join(record['skipped'])}." if record.get("skipped") else "Not computed."]
        if changed and claim["kind"] != "needs-data":
            notes.insert(0, f"Run with {changed}.")
        bound = {"within": "", "above": " (at least)", "below": " (at most)"}[claim["comparison"]]
        own = {"quantity": claim["quantity"] + bound, "computed": computed, "verdict": outcome}
        rows.append(claim | own | {"note": " ".join(notes).strip()})
    return pd.DataFrame(rows, columns=COLUMNS)


def counts(ledger: pd.DataFrame) -> pd.DataFrame:
    """Claims by publication, as text. Kinds stay apart: only the first two are evidence about a paper."""

    def row(part: pd.DataFrame) -> dict[str, str]:
        cells = {}
        for kind in KINDS:
            found = part.loc[part["kind"] == kind, "verdict"]
            words = zip(VERDICTS, ["agree", "differ", "not run"], strict=True)
            cells[kind] = ", ".join(f"{(found == v).sum()} {word}" for v, word in words if (found == v).any()) or "–"
        return cells

    rows = {name: row(part) for name, part in ledger.groupby("publication", sort=False)}
    rows |= {"all": row(ledger)} if len(rows) > 1 else {}
    return pd.DataFrame.from_dict(rows, orient="index", columns=KINDS).rename_axis("publication").reset_index()


def scorecard(ledger: pd.DataFrame, skipped: Sequence[str] = ()) -> str:
    """The counts as a Markdown table that also reads well in a terminal."""
    table = counts(ledger)
    cells = [list(table.columns), *table.values.tolist()]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = ["| " + " | ".join(cell.ljust(w) for cell, w in zip(row, widths, strict=True)) + " |" for row in cells]
    lines += [
        "",
        "Only `recomputed` and `measured` claims are evidence about a paper. A `recovered` claim tests our method on a",
        "phantom built with the published value, and `needs-data` claims wait for scans that are not at hand.",
    ]
    lines += ["", "Skipped:", "", *[f"- {section}" for section in skipped]] if skipped else []
    return "\n".join(lines) + "\n"
