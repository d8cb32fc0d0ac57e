"""A result as a picture. Each kind of result gives its panels, and they share one figure."""

from __future__ import annotations

import io
import math
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from nscolang.diagnostics import error
from nscolang.display import number
from nscolang.plots import (
    arrays,
    clusters,
    feedback,
    fields,
    poles,
    search,
    spectra,
    structure,
    tracking,
    trajectories,
)
from nscolang.plots.panel import Panel
from nscolang.result import Result
from nscolang.saving import check_target, write

FORMATS = (".png", ".svg", ".pdf")

_MOST_PANELS = 16
_STYLE: Any = {"axes.grid": True, "grid.alpha": 0.25, "font.size": 9}


def check_can_plot(path: Path | None) -> None:
    if path is not None:
        check_target(path, FORMATS)
    if find_spec("matplotlib") is None:
        raise error("plots need matplotlib", hint="install it: pip install matplotlib")


def plot(result: Result, path: Path | None) -> Any:
    check_can_plot(path)
    panels = _panels(result)
    if not panels:
        raise error(f"there is nothing to plot: the status is {result.status}, with no values")
    return figure_of(panels, _heading(result), path)


def figure_of(panels: list[Panel], heading: str, path: Path | None) -> Any:
    import matplotlib

    shown = panels[:_MOST_PANELS]
    columns = math.ceil(math.sqrt(len(shown)))
    rows = math.ceil(len(shown) / columns)
    with matplotlib.rc_context(_STYLE):
        figure = _figure(path, figsize=(1 + 4 * columns, 0.6 + 3 * rows), layout="constrained")
        for place, draw in enumerate(shown, 1):
            draw(figure.add_subplot(rows, columns, place))
        omitted = f" ({len(shown)} of {len(panels)} panels)" if len(shown) < len(panels) else ""
        figure.suptitle(heading + omitted)
        if path is not None:
            content = io.BytesIO()
            figure.savefig(content, format=path.suffix[1:].lower(), dpi=130)
            write(path, content.getvalue())
    return figure


def _panels(result: Result) -> list[Panel]:
    """What is special to the model comes first, then its values in the first form that suits."""
    special = [*clusters.panels(result), *feedback.panels(result), *poles.panels(result)]
    for form in (spectra, tracking, fields, structure, trajectories):
        if found := form.panels(result):
            return special + found
    return special + search.panels(result) + arrays.panels(result)


def _figure(path: Path | None, **settings: Any) -> Any:
    """A figure for a file needs no screen; any other is pyplot's, for `show` and notebooks."""
    if path is not None:
        from matplotlib.figure import Figure

        return Figure(**settings)
    from matplotlib import pyplot

    return pyplot.figure(**settings)


def _heading(result: Result) -> str:
    value = (
        "" if not isinstance(result.objective, float) else f", objective {number(result.objective)}"
    )
    return f"{result.status} by {result.method}{value}"
