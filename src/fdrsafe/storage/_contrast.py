"""Whether a record belongs to a DeseqStats. All contrasts of a data set share one `uns`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..read import deseq_compared


def is_of_contrast(record: Mapping[str, Any], stats: Any) -> bool:
    """Judged by the numbers where there are some: one contrast has many spellings, and a refit keeps its spelling."""
    table = getattr(stats, "results_df", None)
    tested = record["results"].dropna(subset="statistic")
    if table is None or tested.empty:
        params, asked = record["params"], deseq_compared(stats)
        return list(params.get("contrast", ())) == asked["contrast"] and (
            params.get("design", asked["design"]) == asked["design"]
        )
    return any(_has_numbers_of(rows, table) for _, rows in tested.groupby("group", observed=True))


def describe(compared: Mapping[str, Any]) -> str:
    """A contrast and its design, for a message."""
    if "contrast" not in compared:
        return "another test"
    design = f" under the design {compared['design']!r}" if "design" in compared else ""
    return f"the contrast {np.asarray(compared['contrast']).tolist()}{design}"


def _has_numbers_of(stored: pd.DataFrame, table: pd.DataFrame) -> bool:
    # The table may have been sorted or filtered since, and names may repeat.
    ours = stored.reindex(columns=["statistic", "pvalue"]).assign(names=stored["names"].astype(str))
    theirs = pd.DataFrame({"names": table.index.astype(str), "z": table["stat"].array, "p": table["pvalue"].array})
    pairs = theirs.merge(ours, on="names")
    same_statistic = np.isclose(pairs["statistic"], pairs["z"], rtol=1e-6, atol=1e-9)
    same_pvalue = np.isclose(pairs["pvalue"], pairs["p"], rtol=1e-6, atol=0) & (pairs["statistic"] * pairs["z"] >= 0)
    return len(pairs) > 0 and bool((same_statistic | same_pvalue).groupby(pairs["names"]).any().all())
