"""Recognise a file with a column for each time, and give it a row for each observation."""

import numpy as np

from wgpfr_bayes.data import tables, text, wide
from wgpfr_bayes.data.readers import numerals, roles
from wgpfr_bayes.data.readers.sheet import Options, Sheet, text_column
from wgpfr_bayes.errors import InputError

_SUMMARY = r"(?i:(grand )?totals?|sum|mean|average|median|sd|std|stdev):?"


def lengthen(sheet: Sheet, options: Options, alone: bool) -> bool:
    """Fill in all roles if the sheet is wide, and say whether it was."""
    if options.wide is False or not (options.wide or _seems_wide(sheet, options)):
        return False
    found = wide.chosen(sheet.table, options.wide or options.point or True, options.curve)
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
    sheet.manifold, sheet.point = options.manifold or wide.space_of(point), tuple(point)
    of_time, of_values = wide.parts_of(next(iter(found)))
    if of_time:
        sheet.units[sheet.time] = of_time
    if of_values and len(point) == 1:
        sheet.units[point[0]] = of_values
    return True


def _seems_wide(sheet: Sheet, options: Options) -> bool:
    """Numbered columns may also be channels or landmarks, at the time of another column."""
    found = wide.series(options.point or [n for n in sheet.names if n not in options.curve])
    if options.time or sheet.time or not found or roles.offers_points(sheet, options):
        return False
    if options.point and sum(map(len, found.values())) < len(options.point):
        return False
    if roles.has_time(sheet, weak=not any(map(wide.names_time, found))):
        return False
    if "" in found:
        _require_header(sheet, found[""])
    elif not (options.curve or options.point or any(map(wide.names_time, found))):
        _require_rows_of_curves(sheet, found)
    return True


def _require_header(sheet: Sheet, found: wide.Series) -> None:
    """Bare numbers are times if they rise, are plain, and are unlike the numbers below them."""
    times = np.array(list(found.values()))
    steps = np.diff(times)
    plain = times[0] == 0 or not (times % 1).any() or np.ptp(steps) < 0.05 * steps.mean()
    like_data = len(found) == len(sheet.names) and _is_like_its_columns(sheet, found)
    if like_data or not (plain and (steps > 0).all()):
        raise InputError(
            f"Its header {tables.show_all(found, 4)} may be times, or a row of data. Pass "
            "wide=True if they are times, and otherwise put a header above them."
        )


def _is_like_its_columns(sheet: Sheet, found: wide.Series) -> bool:
    """Whether each number in the header is within a fifth of some number below it."""
    return all(
        (np.abs(numerals.loosely(sheet.table[str(name)]) - time) < 0.2 * abs(time)).any()
        for name, time in found.items()
    )


def _require_rows_of_curves(sheet: Sheet, found: dict[str, wide.Series]) -> None:
    """rat1, rat2, rat3 are as likely curves as times, unless ids or words describe the rows."""
    columns = [name for each in found.values() for name in each]
    others = [name for name in sheet.names if name not in columns and not wide.names_time(name)]
    words = (np.isnan(numerals.loosely(sheet.table[name])).all() for name in others)
    # R puts an X before a header that is a number. Its X1, X2, X3 only count the columns.
    from_r = max(found.get("X", {}).values(), default=0) not in (0, len(columns))
    if not (from_r or any(map(roles.names_curves, others)) or any(words)):
        raise InputError(
            f"Its columns {tables.show_all(columns, 4)} may be times, or curves. Pass wide=True if "
            "each row is a curve. If each column is, make the table long with pandas.melt."
        )
