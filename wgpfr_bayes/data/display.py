"""What `Curves` prints: what was read, what was guessed, and what was left out."""

from html import escape

import numpy as np

from wgpfr_bayes.data import tables
from wgpfr_bayes.data.fields import CurveFields
from wgpfr_bayes.data.time import clock

_MOST_NOTES = 10


def as_text(curves: CurveFields) -> str:
    lines = [f"  {label + ':':<12}{text}" for label, text in _facts(curves)]
    return "\n".join([_title(curves), *lines])


def as_html(curves: CurveFields) -> str:
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{label}</th><td {left}>{escape(text)}</td></tr>"
        for label, text in _facts(curves)
    )
    caption = f"<caption {left}>{escape(_title(curves))}</caption>"
    return f'<table class="tex2jax_ignore mathjax_ignore">{caption}{rows}</table>'


def _title(curves: CurveFields) -> str:
    return f"{len(curves):,} curve{'s' * (len(curves) != 1)} on {curves.manifold!r}"


def _facts(curves: CurveFields) -> list[tuple[str, str]]:
    schema = curves.schema
    counts = np.bincount(curves.index[curves.observed], minlength=len(curves))
    each = f"{counts.min():,}" + f" to {counts.max():,}" * bool(np.ptp(counts))
    facts = [
        ("ids", f"{tables.show_all(curves.ids, 4)} (column {schema.curve!r})"),
        ("points", f"{counts.sum():,}, {each} per curve ({tables.show_all(schema.point, 6)})"),
        ("time", _time_range(curves)),
    ]
    first = np.searchsorted(curves.index, curves.index)
    roles = {schema.curve, schema.time, schema.clock, *schema.point}
    others = [name for name in curves.table if name not in roles]
    varying = [name for name in others if tables.changes(curves.table[name], first).any()]
    constant = [name for name in others if name not in varying]
    facts.append(("covariates", tables.show_all(constant, 12) or "none"))
    if varying:
        facts.append(("functional", tables.show_all(varying, 12)))
    if missing := int((~curves.observed).sum()):
        facts.append(("missing", f"{missing:,} row(s) have no point"))
    if not counts.all():
        facts.append(("missing", f"no point at all in {tables.show_all(curves.ids[counts == 0])}"))
    facts += [("guessed", guess) for guess in curves.guesses]
    for note in curves.notes[:_MOST_NOTES]:
        label = "left out" if note.startswith("left out ") else "note"
        facts.append((label, note.removeprefix("left out ")))
    if len(curves.notes) > _MOST_NOTES:
        facts.append(("note", f"{len(curves.notes) - _MOST_NOTES:,} more in .notes"))
    return facts


def _time_range(curves: CurveFields) -> str:
    schema = curves.schema
    text = f"{curves.times.min():.10g} to {curves.times.max():.10g} {schema.time_unit or ''}"
    text = text.strip()
    if curves.aligned:
        return f"{text} ({schema.time!r}: the place along the common route)"
    if schema.rescaled:
        length = repr(schema.duration) if schema.duration else "each curve's own span"
        return f"{text} ({schema.time!r}: {schema.clock!r} over {length})"
    if isinstance(schema.origin, str):
        text += f" since {schema.origin!r}"
    elif schema.origin is not None:
        text += f" since {clock.to_column(curves.origins[:1], curves.table[schema.clock])[0]}"
    elif schema.dated:
        text += " since each curve's start"
    if not schema.dated:
        return f"{text} (column {schema.time!r})"
    dates = clock.typed(curves.table[schema.clock], str)
    return f"{text} (column {schema.time!r}, {dates.min()} to {dates.max()})"
