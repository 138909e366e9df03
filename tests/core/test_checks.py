import math
from functools import partial

import numpy as np
import pytest

from epicontrol.core.checks import check_level, check_seed, check_tolerance
from epicontrol.core.errors import InputError

tolerance = partial(check_tolerance, low=1e-10, high=0.1)


@pytest.mark.parametrize(
    ("check", "where", "good", "bad"),
    [
        (check_seed, "seed", [0, np.int64(7), 2**63], [-1, 1.5, "1", None, 2**63 + 1]),
        (check_level, "level", [0.5, np.float64(0.95)], [0, 1, 95, math.nan, "0.95", True]),
        (tolerance, "tolerance", [1e-10, 0.1], [0, -1, 1e-11, 0.2, math.inf, None]),
    ],
)
def test_limits(check, where, good, bad):
    assert [check(value) for value in good] == good
    for value in bad:
        with pytest.raises(InputError, match=f"^{where}: "):
            check(value)
