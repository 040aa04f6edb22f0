"""A random control that is balanced on the forecast."""

import numpy as np


def balanced_arms(order: np.ndarray, control: float, random: np.random.Generator) -> np.ndarray:
    """0 for the control and 1 for the treated, drawn within short runs of the users in ``order``.

    Every user's chance of the control is exactly ``control``.
    """
    places = np.arange(len(order))
    run = places // int(np.ceil(1 / min(control, 1 - control)))
    shuffled = order[np.lexsort((random.random(len(order)), run))]
    marks = np.floor(random.random() + control * np.arange(len(order) + 1))
    arms = np.empty(len(order), int)
    arms[shuffled] = np.diff(marks) == 0
    return arms
