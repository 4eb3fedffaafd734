"""Recognise a file with a column for each time, and give it a row for each observation."""

import numpy as np

from wgpfr_bayes.data import tables, text, wide
from wgpfr_bayes.data.readers import roles
from wgpfr_bayes.data.readers.sheet import Options, Sheet, text_column
from wgpfr_bayes.errors import InputError

_SUMMARY = r"(?i:(grand )?totals?|sum|mean|average|median|sd|std|stdev):?"


def lengthen(sheet: Sheet, options: Options, alone: bool) -> bool:
    """Fill in all roles if the sheet is wide, and say whether it was."""
    if options.wide is False or not (options.wide or _seems_wide(sheet, options)):
        return False
    found = wide.chosen(sheet.table, options.wide or options.point or True)
    columns = [name for each in found.values() for name in each]
    sheet.require_single(*columns)
    if not options.wide:
        sheet.guesses.append(f"each row is a curve, at the times {tables.show_all(columns, 4)}")

    cells = [text.as_arrow(sheet.table[name]) for name in columns]
    numeric = np.any([text.matches(each, r"(?s).*\d.*") for each in cells], axis=0)
    header = np.all([each.to_numpy(False) == n for each, n in zip(cells, columns, strict=True)], 0)
    summary = text.matches(text.as_arrow(sheet.table.iloc[:, 0]), _SUMMARY)
    sheet.leave_out(~numeric | header | summary, "without a curve, such as remarks or totals")

    sheet.curve = roles.stated_ids(sheet, options) or roles.unique_ids(sheet)
    if sheet.curve not in sheet.table:
        sheet.curve, start = tables.unused_name("row", sheet.table), f"{sheet.label}/" * (not alone)
        rows = [f"{start}{k}" for k in range(1, len(sheet.table) + 1)]
        sheet.table = sheet.table.assign(**{sheet.curve: text_column(rows)})
    names = (next(iter(options.time), None), options.point or None) if options.wide else ()
    sheet.table, sheet.time, point = wide.lengthened(sheet.table, found, sheet.curve, *names)
    sheet.manifold, sheet.point = options.manifold or "euclidean", tuple(point)
    return True


def _seems_wide(sheet: Sheet, options: Options) -> bool:
    """Numbered columns may also be channels or landmarks, at the time of another column."""
    found = wide.series(options.point or sheet.names)
    if options.time or sheet.time or not found or roles.offers_points(sheet, options):
        return False
    if options.point and sum(map(len, found.values())) < len(options.point):
        return False
    if roles.has_time(sheet, weak=not any(map(wide.names_time, found))):
        return False
    times = np.array(list(found.get("", {0: 0.0, 1: 1.0}).values()))
    steps = np.diff(times)
    plain = times[0] == 0 or not (times % 1).any() or np.ptp(steps) < 0.05 * steps.mean()
    if not (plain and (steps > 0).all()):
        raise InputError(
            f"Its header {tables.show_all(found[''], 4)} may be times, or a row of data. Pass "
            "wide=True if they are times, and otherwise put a header above them."
        )
    return True
