"""Cross-validated errors of monotone fits to public data: ours, pygam's and isotonic regression.

    pip install pygam statsmodels scikit-learn
    python benchmarks/smoothing.py [SET ...]

All methods get the same folds, and see only the training points. Both splines are cubic with 20
coefficients, and choose their smoothing by generalised cross-validation. pygam goes on along its
tangent outside the data, so the column to compare with it is "linear". Isotonic regression is
constant there. The data come with statsmodels and scikit-learn, whose pages credit their sources.
"""

import contextlib
import io
import sys
import time
import warnings
from collections import Counter, defaultdict
from importlib import import_module

import numpy as np
from pygam import LinearGAM, s
from sklearn import datasets
from sklearn.isotonic import IsotonicRegression
from sklearn.model_selection import RepeatedKFold

import bernbench as bb

FOLDS, REPEATS, COEFFICIENTS = 5, 4, 20
SETS = {
    "engel": ("income", "foodexp"),
    "cancer": ("population", "cancer"),
    "grunfeld": ("value", "invest"),
    "ccard": ("INCOME", "AVGEXP"),
    "statecrime": ("poverty", "murder"),
    "diabetes": ("bmi", "target"),
    "wine": ("total_phenols", "flavanoids"),
    "iris": ("petal length (cm)", "petal width (cm)"),
}


def load(name: str) -> tuple[np.ndarray, np.ndarray]:
    if in_sklearn := getattr(datasets, f"load_{name}", None):
        table = in_sklearn(as_frame=True).frame
    else:
        table = import_module(f"statsmodels.datasets.{name}").load_pandas().data
    x, y = (table[column].to_numpy(float) for column in SETS[name])
    return x, y


def ours(x: np.ndarray, y: np.ndarray, new: np.ndarray) -> dict[str, np.ndarray]:
    answer = bb.fit(x, y, 3, pieces=COEFFICIENTS - 3, shape="increasing", smoothing="auto")
    STATUSES[str(answer.status)] += 1
    return {how: answer.polynomial(new, outside=how) for how in ("linear", "constant")}


def pygam(x: np.ndarray, y: np.ndarray, new: np.ndarray) -> dict[str, np.ndarray]:
    def model() -> LinearGAM:
        return LinearGAM(s(0, n_splines=COEFFICIENTS, constraints="monotonic_inc"))

    with contextlib.redirect_stdout(io.StringIO()):  # It prints "did not converge".
        tuned = model().gridsearch(x[:, None], y, progress=False)
        return {
            "pygam, tuned": tuned.predict(new),
            "pygam, default": model().fit(x, y).predict(new),
        }


def isotonic(x: np.ndarray, y: np.ndarray, new: np.ndarray) -> dict[str, np.ndarray]:
    return {"isotonic": IsotonicRegression(out_of_bounds="clip").fit(x, y).predict(new)}


STATUSES: Counter[str] = Counter()


def main() -> None:
    warnings.simplefilter("ignore")  # Of merged quantiles. The statuses are counted.
    seconds: dict[str, float] = defaultdict(float)
    for name in sys.argv[1:] or SETS:
        x, y = load(name)
        residuals = defaultdict(list)
        for train, test in RepeatedKFold(n_splits=FOLDS, n_repeats=REPEATS, random_state=0).split(
            x
        ):
            for method in (ours, pygam, isotonic):
                start = time.process_time()
                for label, predicted in method(x[train], y[train], x[test]).items():
                    residuals[label].extend(y[test] - predicted)
                seconds[method.__name__] += time.process_time() - start
        errors = (f"{label} {np.sqrt(np.mean(np.square(r))):.4g}" for label, r in residuals.items())
        print(f"{name} ({len(x)} points):", "; ".join(errors), flush=True)
    print("Our statuses:", dict(STATUSES))
    print(f"pygam's time over ours: {seconds['pygam'] / seconds['ours']:.1f}")


if __name__ == "__main__":
    main()
