"""The data among a sweep's targets, read."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from bernbench.studies.planning.input_files import Inputs, file_name
from bernbench.studies.planning.sweep import Sweep, blame
from bernbench.targets.data import Data
from bernbench.targets.tables.data_files import DataFile, as_table


def with_data(sweep: Sweep, inputs: Inputs, changed: dict[str, Any]) -> Sweep:
    """The sweep with Data in place of files. ``changed`` gets targets that name the copies."""
    with blame("key 'target'"):
        targets, written = zip(*_targets(sweep, inputs), strict=True)
    changed["target"] = written
    return replace(sweep, axes={**sweep.axes, "target": targets})


def _targets(sweep: Sweep, inputs: Inputs) -> Iterator[tuple[Any, Any]]:
    for target in sweep.target:
        if isinstance(target, Data):  # It gets a file, so that no script is needed.
            asked, content = as_table(target, file_name(target.name, ".csv"))
            yield target, replace(asked, file=inputs.add(asked.file, content))
        elif isinstance(target, DataFile):
            for file in inputs.matching(target.file):
                name = target.name or ": ".join(filter(None, (file.name, target.sheet, target.y)))
                copy = inputs.keep(file)
                data = replace(target, file=str(file), name=name).read(inputs[copy])
                yield data, replace(target, file=copy)
        else:
            yield target, target
