"""``help()`` on each public name explains every parameter and the result, with an example."""

import doctest
import enum
import inspect
import re

import pytest

import bernbench as bb

PUBLIC = [name for name in bb.__all__ if callable(getattr(bb, name))]


def unexplained(value):
    """The parameters, or an enumeration's members, that have no entry in the docstring."""
    if isinstance(value, enum.EnumType):
        names = list(value.__members__)
    elif isinstance(value, type) and issubclass(value, BaseException):
        names = []
    else:
        names = [name for name in inspect.signature(value).parameters if name != "self"]
    entries = re.findall(r"^\s+\**(\w+):\s", inspect.getdoc(value), re.M)
    return [name for name in names if name not in entries]


@pytest.mark.parametrize("name", PUBLIC)
def test_parameters_and_result_are_explained(name):
    value = getattr(bb, name)
    assert unexplained(value) == []
    if not isinstance(value, type) and inspect.signature(value).return_annotation is not None:
        assert re.search("^(Returns|Yields):$", inspect.getdoc(value), re.M)


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    registered = bb.list_backends()
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    found = doctest.DocTestFinder().find(getattr(bb, name), name, globs={})
    assert any(test.examples for test in found if test.name == name)
    assert sum(runner.run(test).failed for test in found) == 0
    assert bb.list_backends() == registered
