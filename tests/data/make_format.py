"""Write a small file in the present stored format, beside this script: ``python tests/data/make_format.py``."""

import sys
from pathlib import Path

import anndata as ad

import fdrsafe
from fdrsafe.storage import FORMAT


def main():
    folder = Path(__file__).parent
    sys.path.insert(0, str(folder.parent))
    from making_studies import CONTRAST, several_contrasts

    adata = several_contrasts()
    fdrsafe.tl.compare(adata, CONTRAST, sample_key="donor", groupby="type", min_effect=0.5, key_added="large")
    stored = ad.AnnData(obs=adata.obs, var=adata.var, uns=dict(adata.uns))
    stored.write_h5ad(folder / f"format_{FORMAT}.h5ad")


if __name__ == "__main__":
    main()
