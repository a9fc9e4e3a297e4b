"""``python -m fdrsafe.quickstart``: marker genes of scanpy's bundled blood cells, with no download."""

import numpy as np
import pandas as pd
import scanpy as sc

import fdrsafe


def main() -> None:
    """Print each cell type's discoveries beside those of scanpy's `pvals_adj`, with real and with shuffled labels."""
    adata, lists = sc.datasets.pbmc68k_reduced(), []
    labels = adata.obs["bulk_labels"]
    adata.obs["shuffled"] = labels.array.take(np.random.default_rng(0).permutation(len(labels)))
    for groupby in ("shuffled", "bulk_labels"):
        sc.tl.rank_genes_groups(adata, groupby, method="t-test")
        fdrsafe.tl.fdr(adata)
        table = fdrsafe.get.fdr_df(adata)
        lists.append((table[["qvalue", "pvals_adj"]] <= 0.05).groupby(table["group"], observed=True).sum())

    print(f"{'Genes at a false discovery rate of 5%':37}{'real labels':>14}{'shuffled':>15}")
    print(f"{'cell type':30}{'cells':>6}{'fdrsafe  padj':>15}{'fdrsafe  padj':>15}  top markers")
    for group, (ours, theirs, ours_false, theirs_false) in pd.concat(lists[::-1], axis=1).iterrows():
        top = ", ".join(fdrsafe.get.genes(adata, str(group), rule="global", direction="up", n_genes=4)) or "none"
        print(f"{group:30}{(labels == group).sum():6}{ours:9}{theirs:6}{ours_false:9}{theirs_false:6}  {top}")
    print(
        "\nWith shuffled labels every discovery is false. In a small group, the t-test's padj lists genes that are\n"
        "absent by chance. fdrsafe.tl.check(adata) measures both error rates on your own data."
    )


if __name__ == "__main__":
    main()
