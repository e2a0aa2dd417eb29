"""What each seed stands for."""

from stress.goals import judged_for_goal
from stress.trial import judged

# From this seed on, a problem of an earlier one is solved for a goal.
FIRST_GOAL = 1800


def run_trial(seed):
    try:
        return judged(seed) if seed < FIRST_GOAL else judged_for_goal(seed, 19 * seed % FIRST_GOAL)
    except Exception as error:
        error.add_note(f"in the trial of seed {seed}")
        raise
