import numpy as np
import pytest
import scanpy as sc

import fdrsafe
import making


def test_the_three_rules(estimated):
    table = fdrsafe.get.fdr_df(estimated, "a").dropna()
    pi0 = estimated.uns["fdrsafe"]["pi0"].loc["a", "pi0"]
    for options, chosen in [
        ({}, table["fdr"] <= 0.2),
        ({"cutoff": 1e-4}, table["fdr"] <= 1e-4),
        ({"rule": "global"}, table["qvalue"] <= 0.05),
        ({"rule": "pi0"}, table["fdr"] <= table["fdr"].quantile(1 - pi0)),
        ({"direction": "up"}, (table["fdr"] <= 0.2) & (table["statistic"] > 0)),
        ({"n_genes": 3}, table.index < 3),
    ]:
        assert fdrsafe.get.genes(estimated, "a", **options) == table["names"][chosen].tolist() != []


def test_noise_gives_empty_lists_by_every_rule():
    result = fdrsafe.estimate(making.statistics(share=0) * 0.95, null="theoretical")
    assert [fdrsafe.get.genes(result, rule=rule) for rule in ("local", "global", "pi0")] == [[], [], []]


def test_lists_go_into_a_dotplot(estimated):
    lists = fdrsafe.get.gene_lists(estimated, direction="up", cutoff=0.01, n_genes=4)
    assert list(lists) == ["a"]
    plot = sc.pl.dotplot(estimated, lists, "kind", return_fig=True)
    assert list(plot.var_names) == lists["a"]


def test_tables_of_models_and_groups(estimated):
    selected, everything = fdrsafe.get.models_df(estimated, "a"), fdrsafe.get.models_df(estimated, "a", selected=False)
    assert selected["loss"].is_monotonic_increasing
    assert selected["model"].tolist() == everything["model"][everything["weight"] > 0].tolist()
    counts = fdrsafe.get.fdr_df(estimated).groupby("group", observed=True)["qvalue"].agg(lambda q: np.sum(q <= 0.05))
    assert fdrsafe.get.summary_df(estimated)["n_discoveries"].tolist() == counts.tolist()


def test_a_result_prints_a_short_summary(estimated):
    result = fdrsafe.get.result(estimated, "a")
    assert f"{result.pi0:.3f}" in repr(result)
    assert f"{result.n_discoveries} at qvalue" in repr(result)
    assert len(repr(result).splitlines()) < 10


@pytest.mark.parametrize(
    "options", [{"group": None}, {"rule": "best"}, {"cutoff": 5}, {"rule": "pi0", "cutoff": 0.1}, {"direction": "left"}]
)
def test_refusals(estimated, options):
    with pytest.raises(ValueError, match=list(options)[-1]):
        fdrsafe.get.genes(estimated, **{"group": "a"} | options)
