"""HTML in which every string is escaped, unless this module made it."""

import base64
import html
import io
from collections.abc import Iterable, Sequence

from matplotlib.figure import Figure

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430; background: #fff;
  max-width: 940px; margin: 24px auto; padding: 0 16px; overflow-wrap: anywhere }
h1 { font-size: 25px; margin: 0 }
h2 { font-size: 19px; margin: 26px 0 6px; border-bottom: 1px solid #d5dbe3; break-after: avoid }
p { margin: 6px 0 }
img { width: 100%; display: block; margin: 8px 0 }
summary { cursor: pointer; color: #1f5f9e }
table { border-collapse: collapse; width: 100%; margin: 8px 0; font-size: 14px;
  font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { padding: 3px 8px; text-align: right; border-bottom: 1px solid #e6eaef }
th:first-child, td:first-child, .prose td, .prose th { text-align: left }
.loss { color: #c0262d; font-weight: 600 }
td { white-space: nowrap }
.named td:nth-child(2), .named th:nth-child(2) { text-align: left; white-space: normal }
.named td:first-child, .prose td { white-space: normal; overflow-wrap: anywhere; min-width: 5em }
.scroll { overflow-x: auto }
.note { color: #56616e; font-size: 14px }
.good, .bad, .warning { padding: 8px 14px; margin: 12px 0; border-left: 6px solid }
.good { background: #e8f4ee; border-color: #2f8467 }
.bad { background: #fdeaea; border-color: #c0262d }
.warning { background: #fdf3e0; border-color: #e08a1e }
.good strong, .bad strong { display: block; font-size: 19px }
.bad strong { color: #c0262d; font-size: 24px }
.tiles { display: flex; flex-wrap: wrap; gap: 10px }
.tiles div { flex: 1 1 140px; background: #f3f5f8; padding: 8px 12px }
.tiles b { display: block; font-size: 22px; white-space: nowrap }
"""


class Html(str):
    """Markup, as opposed to text."""


def join(parts: Iterable[str]) -> Html:
    return Html("".join(x if isinstance(x, Html) else html.escape(x) for x in parts))


def tag(name: str, *content: str, kind: str = "") -> Html:
    attribute = f' class="{html.escape(kind)}"' if kind else ""
    return Html(f"<{name}{attribute}>{join(content)}</{name}>")


def note(text: str) -> Html:
    return tag("p", text, kind="note")


def banner(lead: str, text: str, *, good: bool) -> Html:
    return tag("div", tag("strong", lead), text, kind="good" if good else "bad")


def tile(name: str, figure: str, text: str, *, is_loss: bool = False) -> Html:
    return tag("div", name, tag("b", figure, kind="loss" if is_loss else ""), note(text))


def folded(title: str, *content: str) -> Html:
    return tag("details", tag("summary", title), *content)


def warning(text: str) -> Html:
    return tag("p", tag("b", "Warning: "), text, kind="warning")


def table(header: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "") -> Html:
    head = tag("thead", tag("tr", *(tag("th", name) for name in header)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body, kind=kind), kind="scroll")


def image(figure: Figure, description: str) -> Html:
    drawing = io.BytesIO()
    figure.savefig(drawing, format="svg", metadata={"Date": None})
    data = base64.b64encode(drawing.getvalue()).decode()
    return Html(f'<img alt="{html.escape(description)}" src="data:image/svg+xml;base64,{data}">')


def document(title: str, body: Iterable[str]) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{tag('title', title)}<style>{STYLE}</style></head>{tag('body', *body)}</html>\n"
    )
