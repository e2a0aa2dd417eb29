"""A quick slice of `make stress`."""

import pytest
from stress.trial import run_trial


@pytest.mark.parametrize("seed", [*range(18), *range(19, 40), 56, 59, 120, 161, 249, 439, 809, 842])
def test_the_tolerance_holds_or_the_user_is_told(seed):
    trial = run_trial(seed)
    assert not trial.faults, trial
