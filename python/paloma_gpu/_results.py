"""Reports, as NumPy arrays and pandas frames."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd

Floats = NDArray[np.float64]


@dataclass(frozen=True, repr=False)
class Result:
    """A command's report. `report` has the keys of its JSON, and `result[name]` is a column of its rows."""

    report: dict[str, Any]

    @property
    def columns(self) -> list[str]:
        return list(next(iter(self.report["results"]), ()))

    def __getitem__(self, column: str) -> NDArray[Any]:
        """An empty cell of a number is NaN, and the time of the long run is infinite."""
        cells = [row[column] for row in self.report["results"]]
        if column != "holds" and all(cell is None or type(cell) in (int, float) for cell in cells):
            empty = np.inf if column == "time" else np.nan
            return np.array([empty if cell is None else cell for cell in cells], dtype=np.float64)
        return np.array(cells, dtype=object)

    @property
    def times(self) -> Floats:
        """The sample times, each once."""
        return np.unique(self["time"])

    def series(self, observable: str, column: str = "mean") -> Floats:
        """One observable's values by time. A sweep has a row for each of its points."""
        if self.report.get("distribution") or self.report.get("covariance"):
            raise ValueError("this result has several rows for each time and observable: use `to_pandas`")
        names = self["observable"]
        if observable not in names:
            raise KeyError(f"`{observable}` was not observed, but {', '.join(dict.fromkeys(names))}")
        values: Floats = self[column][names == observable]
        return values.reshape(len(self.report["sweep"]), -1) if "sweep" in self.report else values

    def to_pandas(self) -> "pd.DataFrame":
        """The rows of the command's CSV."""
        import pandas as pd

        return pd.DataFrame({column: self[column] for column in self.columns})

    def __repr__(self) -> str:
        return f"<Result of {self.report['command']}: {len(self.report['results'])} rows of {', '.join(self.columns)}>"


@dataclass(frozen=True, eq=False)
class Trajectories:
    """Every run. `values` has the axes run, time and observable, and `runs[name]` the first two."""

    values: Floats = field(repr=False)
    times: Floats = field(repr=False)
    observables: list[str]
    seed: int

    def __getitem__(self, observable: str) -> Floats:
        if observable not in self.observables:
            raise KeyError(observable)
        return self.values[:, :, self.observables.index(observable)]

    def to_pandas(self) -> "pd.DataFrame":
        """A column for each observable, indexed by run and time."""
        import pandas as pd

        index = pd.MultiIndex.from_product([range(len(self.values)), self.times.tolist()], names=["run", "time"])
        return pd.DataFrame(self.values.reshape(len(index), -1), index=index, columns=self.observables)
