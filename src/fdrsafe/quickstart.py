"""``python -m fdrsafe.quickstart``: marker genes of scanpy's bundled blood cells, with no download."""

import scanpy as sc

import fdrsafe


def main() -> None:
    """Print each cell type's π0, its number of discoveries and its top genes."""
    adata = sc.datasets.pbmc68k_reduced()
    sc.tl.rank_genes_groups(adata, "bulk_labels", method="t-test")
    fdrsafe.tl.fdr(adata)

    print(f"{'cell type':30}{'pi0':>5}{'discoveries':>13}  top genes, up in the group")
    for group, row in fdrsafe.get.summary_df(adata).iterrows():
        top = fdrsafe.get.genes(adata, group, cutoff=1, direction="up", n_genes=5)
        print(f"{group:30}{row['pi0']:5.2f}{row['n_discoveries']:13}  {', '.join(top)}")


if __name__ == "__main__":
    main()
