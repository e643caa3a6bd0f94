"""A sweep's data and meshes, read."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bernbench.bases.pieces.mesh import Mesh
from bernbench.bases.pieces.mesh_files import as_vtu, read_mesh
from bernbench.studies.planning.input_files import Inputs, file_name
from bernbench.studies.planning.sweep import Sweep, blame
from bernbench.targets.data import Data
from bernbench.targets.tables.data_files import DataFile, as_table


def with_data(sweep: Sweep, inputs: Inputs, changed: dict[str, Any]) -> Sweep:
    """The sweep with Data and meshes in place of files. ``changed`` gets their copies' names."""
    with blame("key 'target'"):
        targets, written = zip(*_targets(sweep, inputs), strict=True)
    with blame("key 'mesh'"):
        meshes, changed["mesh"] = zip(*(_mesh(given, inputs) for given in sweep.mesh), strict=True)
    changed["target"] = written
    return replace(sweep, axes={**sweep.axes, "target": targets, "mesh": meshes})


def _mesh(given: Mesh | str | None, inputs: Inputs) -> tuple[Mesh | None, str | None]:
    """The mesh, and the path of its copy. One that was given in Python gets a file."""
    if given is None:
        return None, None
    if isinstance(given, Mesh):
        content = as_vtu(given.points, given.cells, np.zeros(len(given.points)))
        return given, inputs.add(file_name(given.name, ".vtu"), content)
    file = inputs.matching(given)[0]
    return read_mesh(file), inputs.keep(file)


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
