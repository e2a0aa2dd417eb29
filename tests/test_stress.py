"""A quick slice of `make stress`."""

import pytest
from stress.seeds import run_trial

MESHES = [*range(18), *range(19, 40), 56, 59, 120, 161, 249, 439, 809, 842]
TILES, BOXES_AND_CG = [*range(1000, 1007), 1093, 1107], [1250, 1251, 1252, 1253]
TENSOR_CELLS, LAWS = [1366, 1380], [1450, 1453]
CONDITIONS, GOALS = [1600, 1608, 1610, 1615, 1616], [1807, 1875]


@pytest.mark.parametrize(
    "seed", [*MESHES, *TILES, *BOXES_AND_CG, *TENSOR_CELLS, *LAWS, *CONDITIONS, *GOALS]
)
def test_the_tolerance_holds_or_the_user_is_told(seed):
    trial = run_trial(seed)
    assert not trial.faults, trial
