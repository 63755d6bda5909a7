"""A self-contained report.html: headline figures, text, tables and plots."""

import base64
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.rcsetup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"
PURPLE, SKY, GREY = "#cc79a7", "#56b4e9", "#777777"
COLOURS = {"blue": BLUE, "green": GREEN, "grey": GREY, "orange": ORANGE, "red": RED}

_PLOT_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, SKY]),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "text.parse_math": False,
}

_PAGE_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 60rem; margin: 2rem auto;
  padding: 0 1rem }
img { width: 100% }
dl { display: flex; flex-wrap: wrap; gap: .75rem }
dl div { background: #f1f4f8; border-radius: .5rem; padding: .6rem 1rem }
dt { font-size: .85rem; color: #4a5568 }
dd { margin: 0; font-size: 1.3rem; font-weight: 600 }
table { border-collapse: collapse; display: block; overflow-x: auto }
th, td { text-align: right; padding: .3rem .8rem; border-bottom: 1px solid #dde2e8 }
th:first-child, td:first-child { text-align: left }
"""


class Report:
    """Everything given to it is text, and is escaped."""

    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts: list[str] = []

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, *paragraphs: str) -> None:
        self._parts += [f"<p>{escape(text)}</p>" for text in paragraphs]

    def figures(self, values: Mapping[str, str]) -> None:
        cards = (f"<div><dt>{escape(k)}</dt><dd>{escape(v)}</dd></div>" for k, v in values.items())
        self._parts.append(f"<dl>{''.join(cards)}</dl>")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        def row(cells: Sequence[object], tag: str) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(str(c))}</{tag}>' for c in cells)}</tr>"

        body = "".join(row(cells, "td") for cells in rows)
        self._parts.append(f"<table>{row(header, 'th')}{body}</table>")

    @contextmanager
    def plot(self, title: str, x_label: str, y_label: str, height: float = 3.6) -> Iterator[Axes]:
        """Yields axes to draw on. Labelled artists get a legend."""
        image = io.BytesIO()
        with matplotlib.rc_context(_PLOT_STYLE):
            figure = Figure(figsize=(9.5, height), layout="constrained")
            axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
            yield axes
            if labels := axes.get_legend_handles_labels()[1]:
                figure.legend(loc="outside upper center", ncols=min(len(labels), 4))
            figure.savefig(image, format="png", dpi=130)
        source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
        self.heading(title)
        self._parts.append(f'<img alt="{escape(title)}" src="{source}">')

    def write(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "report.html").write_text(
            '<!doctype html><html lang="en"><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"<title>{self._title}</title><style>{_PAGE_STYLE}</style>"
            f"<h1>{self._title}</h1>\n" + "\n".join(self._parts) + "</html>\n",
            encoding="utf-8",
        )
