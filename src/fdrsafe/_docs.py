"""Parameters that several functions document in the same words."""

from collections.abc import Callable
from textwrap import dedent
from typing import TypeVar

Function = TypeVar("Function", bound=Callable)

_SHARED = """\
min_effect
    Count a log2 fold change of at most this size as null, in the fdr, the q-values, π0 and `lfsr`. It needs standard
    errors, from the counts or the table, and ``method="adaptive"``. See :doc:`/effects`.
share
    Let the groups, such as the cell types of a muscat table, borrow strength from each other as in
    :func:`fdrsafe.tl.compare`. Not for groups that were each tested against the rest.
method
    ``"adaptive"`` calibrates the statistics, uses a covariate, and can answer that nothing is there.
    ``"paper"`` is the published algorithm.
null
    For ``method="adaptive"``. ``"theoretical"`` trusts N(0, 1), after calibration; ``"empirical"`` fits the null's
    centre and width; ``"auto"`` departs from N(0, 1) as far as the data demand and the source makes safe.
n_synthetic
    Synthetic sets to score the models on, divided between the strata and rounded up to the same number for each.
    With 0, members are picked at random and weighted equally.
ensemble_size
    How many models to average, at most.
synthetic_size
    Statistics in each synthetic set; by default as many as were observed in its stratum.
grid
    The models to choose from: :class:`~fdrsafe.models.Model` objects or functions of your own.
loss
    ``loss(estimated_fdr, true_fdr)``, a number that is lower for a better model; by default the mean squared error.
pvalue_function
    Turns statistics into two-sided p-values, where their null is neither normal nor Student's t.
symmetric
    Whether the generator's alternative is the same on both sides of zero.
drop_pi0_1
    Whether to drop models that estimate π0 = 1. By default the paper's method does, and the adaptive one does not.
statistic_col, pvalue_col, sign_col, group_col, names_col
    For a table: the columns of the signed statistic, the raw p-value, the fold change, the comparison and the gene,
    where they are not recognised by name. False rules a column out. `group_col` also takes a list.
log_base
    For a table: the base of its fold changes' logarithms, such as ``"e"`` or 10, from which they are taken to log2. By
    default it is the tool's, or else 2.
trust
    For a table: warn, and do not refuse, where its values look adjusted, one-sided, filtered or stacked.
rng
    A seed or a generator; None for a fresh seed. Unless groups share, a group's result depends on this and on its
    own input alone.
"""
_WORKERS = """\
n_jobs
    Workers on this machine: by default one a core, up to 8. -1 takes all cores, and 1 leaves an active cluster unused.
client
    A ``dask.distributed.Client`` to run on instead; by default the active one, if there is one. False stays local.
    A matrix that was persisted on a cluster is read there in any case.
progress
    Whether long runs show a progress bar; by default they do in a terminal or a notebook.
"""


def with_parameters(shared: str) -> Callable[[Function], Function]:
    """A decorator that puts `shared` where a docstring says ``{shared}``."""

    def decorate(function: Function) -> Function:
        if function.__doc__:
            head, _, body = function.__doc__.partition("\n")
            function.__doc__ = f"{head}\n{dedent(body)}".replace("{shared}\n", shared)
        return function

    return decorate


with_shared_parameters = with_parameters(_SHARED + _WORKERS)
with_worker_parameters = with_parameters(_WORKERS)
