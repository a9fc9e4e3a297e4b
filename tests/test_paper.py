import numpy as np
import pytest
from scipy import stats

import fdrsafe
import making
from fdrsafe import models, studies
from fdrsafe.fdr.generator import NonlocalGenerator


def paper(statistics, **options):
    return fdrsafe.estimate(statistics, method="paper", **options)


def test_the_ensemble_is_the_weighted_mean_of_the_ten_best():
    z = making.statistics()
    result, grid = paper(z), models.paper_grid()
    candidates = result.grid[result.grid["reason"] == ""]
    assert result.models.index.tolist() == candidates.sort_values("loss", kind="stable").index[:10].tolist()
    assert (candidates["pi0"] < 1).all()
    weights = (1 - result.models["loss"]) / (1 - result.models["loss"]).sum()
    np.testing.assert_allclose(result.models["weight"], weights)

    inputs = {"locfdr": z, "fdrtool": z, "qvalue": 2 * stats.norm.sf(np.abs(z))}
    fits = [getattr(models, grid[i].family)(inputs[grid[i].family], **grid[i].params) for i in result.models.index]
    fdrs, shares = np.array([fit.fdr for fit in fits]), np.array([fit.pi0 for fit in fits])
    np.testing.assert_allclose(result.fdr, weights @ fdrs, atol=1e-8)
    np.testing.assert_allclose(result.fdr_sd, fdrs.std(axis=0, ddof=1), atol=1e-8)
    assert (result.pi0, result.pi0_sd) == pytest.approx((weights @ shares, shares.std(ddof=1)))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "target"), [("symmetric", 0.075), ("asymmetric", 0.10)])
def test_the_published_accuracy(name, target):
    runs = [studies.scenario(name, rng=seed) for seed in range(15)]
    assert np.median([studies.fdr_rmse(paper(run.statistics).fdr, run.fdr) for run in runs]) <= target


def test_the_generator_draws_from_its_own_density():
    generator = NonlocalGenerator(0.7, 1.2, 3, 9, 0.3)
    values, fdr = generator.draw(20_000, np.random.default_rng(0))
    assert stats.kstest(values, generator.cdf).pvalue > 0.01
    np.testing.assert_allclose(fdr, np.divide(*generator.densities(values)), atol=1e-12)
    assert fdr.mean() == pytest.approx(0.7, abs=0.01)


def test_the_generator_survives_extremes_and_an_empty_side():
    generator = NonlocalGenerator.fit(np.sort(np.append(np.abs(making.statistics()), [45, 80, 300])))
    assert (generator.negative_share, generator.negative_variance) == (0, 2)
    assert np.isfinite(generator.draw(1000, np.random.default_rng(0))[1]).all()


def test_the_symmetric_generator():
    fitted = paper(studies.asymmetric(rng=0).statistics, symmetric=True).generator.iloc[0]
    assert (fitted["negative_variance"], fitted["negative_share"]) == (fitted["positive_variance"], 0.5)


def test_no_synthetic_sets_means_random_members_with_equal_weights():
    first, second = (paper(making.statistics(), n_synthetic=0, ensemble_size=4, rng=seed).models for seed in (0, 1))
    assert first["weight"].tolist() == [0.25] * 4
    assert set(first.index) != set(second.index)


def test_models_with_pi0_of_one():
    noise = making.statistics(share=0, seed=3) * 0.9
    grid = models.grid("qvalue", adj=[1, 2])
    with pytest.warns(fdrsafe.FdrWarning, match="Every model was dropped"):
        dropped = paper(noise, grid=grid)
    assert (dropped.pi0, dropped.fdr.min(), dropped.dropped["reason"].tolist()) == (1, 1, ["pi0 is 1 or more"] * 2)
    assert len(paper(noise, grid=grid, drop_pi0_1=False).models) == 2


@pytest.mark.parametrize("method", ["paper", "adaptive"])
def test_a_users_model_loss_and_synthetic_size(method):
    sizes = set()

    def exact(z, share):
        sizes.add(len(z))
        null = share * stats.norm.pdf(z)
        return null / (null + (1 - share) * stats.norm.pdf(np.abs(z) - 4) / 2), share

    def broken(z):
        raise RuntimeError("no luck")

    grid = [models.Model(exact, share=0.85), broken, lambda z: (np.full(len(z), 0.5), 0.5)]
    z = making.statistics()
    result = fdrsafe.estimate(z, method=method, grid=grid, ensemble_size=1, synthetic_size=300, n_jobs=1)
    assert sizes == {1000, 300}
    np.testing.assert_allclose(result.fdr, exact(z, 0.85)[0], atol=1e-3 if method == "paper" else 3e-3)
    assert result.dropped["reason"].tolist() == ["RuntimeError: no luck"]
    flattest = fdrsafe.estimate(z, method=method, grid=grid, ensemble_size=1, loss=lambda fdr, truth: fdr.std())
    assert flattest.models["model"].tolist() == ["<lambda>()"]


@pytest.mark.parametrize("method", ["paper", "adaptive"])
def test_a_users_pvalue_function_stands_in_for_df(method):
    t = np.random.default_rng(0).standard_t(5, 1000) + np.where(np.arange(1000) < 100, 7, 0)
    by_function = fdrsafe.estimate(t, method=method, pvalue_function=lambda u: 2 * stats.t.sf(np.abs(u), 5))
    np.testing.assert_allclose(by_function.fdr, fdrsafe.estimate(t, 5, method=method).fdr, atol=1e-6)
    assert not np.allclose(by_function.fdr, fdrsafe.estimate(t, method=method).fdr, atol=0.01)
