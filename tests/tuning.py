"""Other values of the tuned constants, so that a small system takes the paths of a large one."""

from pylambdaci._problem import TUNING


def tune(monkeypatch, **values):
    for name, value in values.items():
        getattr(TUNING, name)  # a misspelt name must not pass
        monkeypatch.setitem(vars(TUNING), name, value)
