"""EM for the weights of many small mixtures, which go side by side through the processor's vector lanes."""

import numpy as np

from ._compiled import compiled
from ._types import Ints, Singles

_STEPS = 40
#: Mixtures that are fitted at once, and points that are read at once.
_LANES, _RUN = 64, 4


@compiled
def em(
    seen: Singles, used: Ints, nulls: Singles, components: Singles, added: Singles, least: Singles, weights: Singles
) -> None:
    """Improve the `weights`, which are families × rows × components, and never fall below `least`.

    A row has the proportions `seen` at some points, of which those `used` are read. A family has `components` ×
    points, but the first is the row's own of the `nulls`, and gets the proportion `added` at every step. Single
    precision is ample, as long as nothing is subnormal.
    """
    (n_families, n_rows, n_parts), n_runs, single = weights.shape, -(-len(used) // _RUN), np.float32
    parts, observed = np.empty((n_runs, n_parts, _RUN, _LANES), single), np.empty((n_runs, _RUN, _LANES), single)
    own, low, gain = (
        np.empty((n_parts, _LANES), single),
        np.empty((n_parts, _LANES), single),
        np.empty((n_parts, _LANES), single),
    )
    ratio, family, row = np.empty((_RUN, _LANES), single), np.empty(_LANES, np.uintp), np.empty(_LANES, np.uintp)
    for first in range(0, n_families * n_rows, _LANES):
        for lane in range(_LANES):
            family[lane], row[lane] = divmod(min(first + lane, n_families * n_rows - 1), n_rows)
            for part in range(n_parts):
                own[part, lane] = weights[family[lane], row[lane], part]
                low[part, lane] = least[family[lane], row[lane], part]
        for place in range(n_runs * _RUN):
            run, at, point = place // _RUN, place % _RUN, np.uintp(used[min(place, len(used) - 1)])
            for lane in range(_LANES):
                observed[run, at, lane] = seen[row[lane], point] * (place < len(used))
                parts[run, 0, at, lane] = nulls[row[lane], point]
            for part in range(1, n_parts):
                for lane in range(_LANES):
                    parts[run, part, at, lane] = components[family[lane], part, point]

        for step in range(_STEPS):
            gain.fill(0)
            for lane in range(_LANES):
                gain[0, lane] = added[row[lane]] / own[0, lane]
            for run in range(n_runs):
                ratio.fill(0)
                for part in range(n_parts):
                    for lane in range(_LANES):
                        for at in range(_RUN):
                            ratio[at, lane] += own[part, lane] * parts[run, part, at, lane]
                for at in range(_RUN):
                    for lane in range(_LANES):
                        ratio[at, lane] = observed[run, at, lane] / ratio[at, lane]
                for part in range(n_parts):
                    for lane in range(_LANES):
                        total = gain[part, lane]
                        for at in range(_RUN):
                            total += ratio[at, lane] * parts[run, part, at, lane]
                        gain[part, lane] = total
            ratio.fill(0)
            for part in range(n_parts):
                for lane in range(_LANES):
                    factor = max(gain[part, lane], single(1e-6))
                    # EM creeps where components overlap, so all but its first and last steps go half as far again.
                    factor *= np.sqrt(min(factor, single(2))) if 3 <= step < _STEPS - 2 else single(1)
                    own[part, lane] = max(own[part, lane] * factor, low[part, lane])
                    ratio[0, lane] += own[part, lane]
            for part in range(n_parts):
                for lane in range(_LANES):
                    own[part, lane] /= ratio[0, lane]

        for lane in range(_LANES):
            for part in range(n_parts):
                weights[family[lane], row[lane], part] = own[part, lane]
