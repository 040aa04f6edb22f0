import gc
import weakref

from pse_torch.analysis import rule
from pse_torch.timing.model import TimingSettings


def test_the_timing_tensors_are_freed_before_the_shares(small, quick_fit, monkeypatch):
    built, alive = [], []
    build, group = TimingSettings.users, rule.groupings

    def build_and_watch(*arguments):
        users = build(*arguments)
        built.append(weakref.ref(users.gaps.time))
        return users

    def look_and_group(*arguments):
        alive.append(built[-1]() is not None)
        return group(*arguments)

    monkeypatch.setattr(TimingSettings, "users", build_and_watch)
    monkeypatch.setattr(rule, "groupings", look_and_group)
    monkeypatch.setattr("pse_torch.timing.model.WORTH_COLLECTING", 100)
    gc.disable()
    try:
        quick_fit(small.log).score(small.log)
    finally:
        gc.enable()
    assert alive == [False, False]
