"""Each family as a function, for use without the ensemble."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._stats import as_pvalues, as_vector, benjamini_hochberg, two_sided_pvalues
from .._types import FdrWarning, Floats, PValueFunction
from ._fdrtool import FdrtoolFits
from ._fits import Fits
from ._locfdr import SPLIT, LocfdrFits
from ._model import Model
from ._qvalue import QvalueFits
from ._statistics import Statistics

_MIN_VALUES = 10


class ModelError(ValueError):
    """A model could not be fitted to these statistics."""


@dataclass(frozen=True)
class ModelFit:
    """One model's answer. Arrays are in the order of the input, with NaN where it had NaN."""

    #: Local fdr of each test.
    fdr: Floats = field(repr=False)
    #: Proportion of null tests. locfdr does not cap it at 1.
    pi0: float
    #: Mean of the fitted normal null, on the z scale.
    null_mean: float
    #: Its standard deviation; for a split normal, that of the left half.
    null_scale: float
    #: The standard deviation of the right half of a split normal.
    null_scale_right: float | None = None
    #: Q-values, from :func:`fdrtool` and :func:`qvalue`.
    qvalue: Floats | None = field(default=None, repr=False)


def locfdr(
    z: ArrayLike, pct: float = 0, pct0: float = 0.25, nulltype: int = 1, type: int = 0, *, bre: int = 120, df: int = 7
) -> ModelFit:
    """Efron's local fdr: a normal null over a Poisson regression on the histogram.

    Parameters
    ----------
    z
        Statistics with a roughly normal null. An infinite one is left out of the fit and has an fdr of 0.
    pct
        Proportion of each tail left out of the histogram.
    pct0
        Proportion of each tail left out when matching the null to the centre.
    nulltype
        0 for N(0, 1), 1 for maximum likelihood, 2 for central matching, 3 for a split normal.
    type
        0 for a natural spline, 1 for a polynomial.
    bre
        Number of break points; there is one bin fewer.
    df
        Degrees of freedom of the spline or polynomial.

    Raises
    ------
    ModelError
        Where the model cannot be fitted.
    """
    model = Model("locfdr", pct=pct, pct0=pct0, nulltype=nulltype, type=type, bre=bre, df=df)
    sample, expand = _sorted(as_vector(z, "statistics"))
    fits = LocfdrFits(sample, [model.params])
    right_scale = float(fits.right_scale[0]) if nulltype == SPLIT else None
    return replace(_answer(model, fits, expand), null_scale_right=right_scale)


def fdrtool(z: ArrayLike, cutoff_method: Literal["fndr", "pct0", "locfdr"] = "fndr", pct0: float = 0.75) -> ModelFit:
    """Strimmer's fdrtool: a zero-mean normal null over Grenander's decreasing density of p-values.

    Parameters
    ----------
    z
        Statistics with a roughly normal null. An infinite one is left out of the fit and has an fdr of 0.
    cutoff_method
        How to choose the central statistics that the null is fitted to.
    pct0
        The proportion of them, for ``cutoff_method="pct0"``.

    Raises
    ------
    ModelError
        Where the model cannot be fitted.
    """
    model = Model("fdrtool", cutoff_method=cutoff_method, pct0=pct0)
    sample, expand = _sorted(as_vector(z, "statistics"))
    fits = FdrtoolFits(sample, [model.params], strict=False)
    if fits.caution:
        way_out = "Pass more statistics, or use fdrsafe.estimate."
        warnings.warn(f"fdrtool is unreliable with {fits.caution}. {way_out}", FdrWarning, stacklevel=2)
    answer = _answer(model, fits, expand)
    scale, pi0, _ = fits.reported(0)
    return replace(answer, pi0=pi0, null_scale=scale, qvalue=expand(fits.qvalues(0)))


def qvalue(
    p: ArrayLike,
    transf: Literal["probit", "logit"] = "probit",
    adj: float = 1.5,
    pi0_method: Literal["smoother", "bootstrap"] = "smoother",
    smooth_log_pi0: bool = False,
) -> ModelFit:
    """Storey's qvalue: a uniform null over a kernel density of the transformed p-values.

    Where no p-value reaches 0.95, π0 is taken as 1. The q-values are π0 times the Benjamini-Hochberg adjusted
    p-values.

    Parameters
    ----------
    p
        Raw p-values.
    transf
        The scale on which their density is estimated.
    adj
        Multiplies the bandwidth.
    pi0_method
        How π0 is read off the upper end of the histogram.
    smooth_log_pi0
        Whether the smoother works on the logarithm.

    Raises
    ------
    ModelError
        Where the model cannot be fitted.
    """
    model = Model("qvalue", transf=transf, adj=adj, pi0_method=pi0_method, smooth_log_pi0=smooth_log_pi0)
    sample, expand = _sorted(as_pvalues(p), to_pvalues=lambda pvalues: pvalues)
    fits = QvalueFits(sample, [model.params])
    return replace(_answer(model, fits, expand), qvalue=expand(fits.pi0[0] * benjamini_hochberg(sample.values)))


def mixture(z: ArrayLike, null: str = "theoretical", gap: float = 2.5, per_side: int = 2) -> ModelFit:
    """A normal null plus normal alternatives that keep their distance from it, fitted by EM.

    Parameters
    ----------
    z
        Statistics on the z scale. An infinite one is left out of the fit and has an fdr of 0.
    null
        ``"theoretical"`` is N(0, 1). The others have a mean within ±1.5, and a standard deviation of 1 to 1.15
        (``"shifted"``), 1 to 2 (``"inflated"``), 1 to 8 (``"wide"``), 0.9 (``"tame"``), 0.8 (``"tamer"``), 0.7
        (``"tamest"``) or 0.2 to 1 (``"narrow"``). ``"heavy"`` (1.15 to 1.6) and ``"peaked"`` (0.2 to 0.8) put a tenth
        of the null in a part twice as wide.
    gap
        The least distance of an alternative's mean from the null's, in null standard deviations.
    per_side
        Normal components on each side: 1 or 2.
    """
    model = Model("mixture", null=null, gap=gap, per_side=per_side)
    sample, expand = _sorted(as_vector(z, "statistics"))
    return _answer(model, model.fits.fit_all([sample], [model.params])[0], expand)


def effects(z: ArrayLike, gap: float = 0.0, sharp: bool = False, width: float = 1.0) -> ModelFit:
    """A given null plus fixed components for the effects, whose weights are fitted by EM.

    Alone, the null is N(0, `width`²). In a grid of ``method="adaptive"`` it is `width` times the generator's.

    Parameters
    ----------
    z
        Statistics on the z scale. An infinite one is left out of the fit and has an fdr of 0.
    gap
        0 for effects that are unimodal around zero; otherwise the least mean of a component, in widths of the null.
    sharp
        Whether the components are narrower than the null, as for a t statistic with few degrees of freedom.
    width
        Multiplies the null's width.
    """
    model = Model("effects", gap=gap, sharp=sharp, width=width)
    sample, expand = _sorted(as_vector(z, "statistics"))
    return _answer(model, model.fits.fit_all([sample], [model.params])[0], expand)


def _sorted(
    values: Floats, to_pvalues: PValueFunction = two_sided_pvalues
) -> tuple[Statistics, Callable[[Floats], Floats]]:
    """The finite values as a sample, and a function that puts results back in the order of `values`."""
    finite = np.flatnonzero(np.isfinite(values))
    if len(finite) < _MIN_VALUES:
        raise ModelError(f"A model needs at least {_MIN_VALUES} finite values, but there are {len(finite)}.")
    positions = finite[np.argsort(values[finite])]
    if values[positions[0]] == values[positions[-1]]:
        raise ModelError("All values are equal, so no model can be fitted.")

    def expand(results: Floats) -> Floats:
        expanded = np.where(np.isinf(values), 0.0, np.nan)
        expanded[positions] = results
        return expanded

    return Statistics(values[positions], to_pvalues), expand


def _answer(model: Model, fits: Fits, expand: Callable[[Floats], Floats]) -> ModelFit:
    if not fits.succeeded[0]:
        raise ModelError(f"{model} failed: {fits.failure[0]}.")
    pi0, mean, scale = (float(values[0]) for values in (fits.pi0, fits.null_mean, fits.null_scale))
    return ModelFit(expand(fits.fdr(0)), pi0, mean, scale)
