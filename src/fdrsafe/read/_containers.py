"""Objects that hold an AnnData, and are easily passed in its place."""

from typing import Any

from .._lazy import is_a
from .._messages import listing


def refuse_mudata(data: Any, call: str) -> None:
    """Refuse a MuData, with the `call` of `tl` on its likeliest modality."""
    if not is_a(data, "MuData"):
        return
    tested = [name for name, each in data.mod.items() if call != "compare" and "rank_genes_groups" in each.uns]
    name = min(tested or data.mod, key=lambda name: (name.lower() not in ("rna", "gex"), name), default="rna")
    own = data.mod[name].obs.columns if data.mod else ()
    shared = [column for column in data.obs.columns if ":" not in str(column) and column not in own]
    copying = f" To use {listing(shared, 5)} of mdata.obs, first call mdata.push_obs()." if shared else ""
    arguments = ", contrast, ..." if call == "compare" else ""
    raise TypeError(
        f"tl.{call} takes one modality of a MuData, which has {listing(data.mod)}. Call "
        f"fdrsafe.tl.{call}(mdata[{name!r}]{arguments}).{copying}"
    )
