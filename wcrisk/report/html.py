"""A document as one HTML page that needs no network."""

import jinja2

from wcrisk.core.charts import Chart
from wcrisk.report.document import Block, Document


def render(document: Document, blocks: list[Block]) -> bytes:
    """Return the page. Every text in it is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("wcrisk.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"default": lambda array: array.tolist()}
    figures = [{"data": b.data, "layout": b.layout} for b in blocks if isinstance(b, Chart)]
    page = environment.get_template("page.html").render(
        document=document,
        blocks=[(type(block).__name__, block) for block in blocks],
        figures=figures,
        plotly=_plotly_script() if figures else "",
    )
    return page.encode(errors="backslashreplace")


def _plotly_script() -> str:
    from plotly.offline import get_plotlyjs

    return str(get_plotlyjs())
