"""A self-contained HTML page of sections, tables and figures."""

import base64
import re
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from estc_gym.bench.reporting import canvas

_PIXELS_PER_INCH = 96


class Document:
    def __init__(self, figure_folder: Path) -> None:
        figure_folder.mkdir(exist_ok=True)
        for old in figure_folder.iterdir():  # an earlier report's figures would pass for this one's
            if re.fullmatch(
                r"\d\d+-(regret|final|features|estimate|sweep|intervals|scores|profile)-[A-Za-z0-9-]*\.(png|pdf)",
                old.name,
            ):
                old.unlink()
        self.sections: list[dict[str, Any]] = []
        self._folder, self._n_figures = figure_folder, 0

    def section(self, title: str, notes: Any = ()) -> None:
        self.sections.append({"title": title, "notes": notes, "parts": []})

    def table(self, table: pd.DataFrame, caption: str = "", links: Any = ()) -> None:
        """With `links`, each row's first cell leads to the section of that number."""
        if len(table):
            part = {
                "caption": caption,
                "columns": list(table.columns),
                "rows": table.to_numpy().tolist(),
                "links": list(links),
            }
            self.sections[-1]["parts"].append(part)

    def figure(self, kind: str, figure: canvas.PaperFigure) -> None:
        self._n_figures += 1
        section = self.sections[-1]
        slug = re.sub(r"[^A-Za-z0-9]+", "-", section["title"]).strip("-")[:60]
        name = f"{self._n_figures:02}-{kind}-{slug}"
        canvas.save(figure, self._folder / name)
        encoded = base64.b64encode((self._folder / f"{name}.png").read_bytes()).decode()
        width = round(_PIXELS_PER_INCH * figure.get_figwidth())
        section["parts"].append({"png": encoded, "description": f"{kind}: {section['title']}", "width": width})
        self.remarks(list(filter(None, [figure.find_fonts()])))

    def remarks(self, lines: list[str]) -> None:
        """Reasons not to trust what stands above them."""
        if lines:
            self.sections[-1]["parts"].append({"remarks": lines})

    def save(self, path: Path, **fields: Any) -> Path:
        template = resources.files(__package__).joinpath("report.html.jinja").read_text("utf-8")
        html = jinja2.Environment(autoescape=True).from_string(template).render(sections=self.sections, **fields)
        path.write_text(html, "utf-8")
        return path
