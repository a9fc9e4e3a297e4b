"""``python -m fdrsafe.quickstart``: marker genes of scanpy's bundled blood cells, with no download."""

import scanpy as sc

import fdrsafe


def main() -> None:
    """Print each cell type's π0, its discoveries beside those of scanpy's `pvals_adj`, and the top ones."""
    adata = sc.datasets.pbmc68k_reduced()
    sc.tl.rank_genes_groups(adata, "bulk_labels", method="t-test")
    fdrsafe.tl.fdr(adata)

    print("Discoveries at a false discovery rate of 5%\n")
    print(f"{'cell type':30}{'pi0':>5}{'fdrsafe':>9}{'padj':>6}  top discoveries, up in the group")
    for group, row in fdrsafe.get.summary_df(adata).iterrows():
        by_padj = (fdrsafe.get.fdr_df(adata, group)["pvals_adj"] < 0.05).sum()
        top = fdrsafe.get.genes(adata, group, rule="global", direction="up", n_genes=5)
        print(f"{group:30}{row['pi0']:5.2f}{row['n_discoveries']:9}{by_padj:6}  {', '.join(top) or 'none'}")
    print("\nWhere the counts differ, fdrsafe.tl.check(adata) measures both error rates on these cells.")


if __name__ == "__main__":
    main()
