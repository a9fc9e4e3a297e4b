"""Which flags belong together, under their names in Python."""

COLUMNS = {
    "statistic_col": "the signed statistic",
    "pvalue_col": "the raw p-value",
    "sign_col": "the fold change",
    "group_col": "the comparison",
    "names_col": "the gene",
    "covariate": "the covariate",
}
#: The ways to say what is compared. A table beside its counts takes only the first two.
CONTRASTS = ("contrast", "numeric_contrast", "term", "conditions", "contrasts")
#: Each of these asks for `tl.compare`.
FOR_COMPARE = ("compare", "groupby", "design", "reference", *CONTRASTS[2:])
FOR_ANNDATA = (
    "key", "groups", "sample_key", *CONTRASTS[:2], "adjust_for", "counts_layer", *FOR_COMPARE, "n_cells_key",
    "no_ambient", "library_key", "overwrite_columns", "no_var_columns",
)  # fmt: skip
#: These describe an earlier test, which `--compare` does without.
FOR_RESULTS = ("key", "trust", "log_base", *(name for name in COLUMNS if name != "covariate"))


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
