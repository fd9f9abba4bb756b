"""The small HTML views that values show in a notebook. Users' text is escaped."""

from collections.abc import Mapping
from html import escape


def render_card(title: str, facts: Mapping[str, object], html: str = "") -> str:
    """A title and a list of facts, then any `html` that the caller has made safe."""
    rows = "".join(
        f'<tr><th style="text-align:left">{escape(name)}</th>'
        f'<td style="text-align:left;white-space:pre-wrap">{escape(str(value))}</td></tr>'
        for name, value in facts.items()
    )
    return f"<div><b>{escape(title)}</b><table>{rows}</table>{html}</div>"
