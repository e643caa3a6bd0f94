"""optima.csv: 807 optima of the paper's functions, computed independently in 900-bit arithmetic."""

import csv
from pathlib import Path

import numpy as np

import bernbench as bb

POINTS = {
    1: [np.array([0, 0.1875, 0.4375, 0.75, 0.9375])],
    2: [np.array([0, 0.25, 0.5, 0.125, 0.875]), np.array([0, 0.25, 0.125, 0.75, 0.0625])],
}


class Row:
    def __init__(self, cells):
        self.target, self.constraint = cells["target"], cells["constraint"]
        self.dimension, self.degree = int(cells["dimension"]), int(cells["degree"])
        self.elevation, self.mass = int(cells["elevation"]), cells["preserve_mass"] == "1"
        self.upper = float(cells["upper"]) if cells["upper"] else None
        self.l2_error = float(cells["l2_error"])
        self.projection_error = float(cells["projection_error"])
        self.values = np.array([float(cells[f"q{k}"]) for k in range(5)])

    def problem(self):
        return bb.Problem(
            self.target,
            self.degree,
            constraint=self.constraint,
            elevation=self.elevation,
            upper=self.upper,
            preserve_mass=self.mass,
        )

    def value_error(self, polynomial):
        return np.abs(polynomial(*POINTS[self.dimension]) - self.values).max()

    def __repr__(self):
        extras = f"+{self.elevation}" + "-mass" * self.mass + "-upper" * (self.upper is not None)
        return f"{self.target}-{self.constraint}-{self.degree}{extras}"


with Path(__file__).with_suffix(".csv").open(newline="") as file:
    ROWS = [Row(cells) for cells in csv.DictReader(file)]
