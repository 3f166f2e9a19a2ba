"""Parse numbers in whichever way a locale or a logger writes them."""

import polars as pl

from hil.files.units import WrittenUnit, parse_unit
from hil.importers.columns.names import DATA

_GROUPED = r"^[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{decimal}\d*)?$"
_WITH_UNIT = r"^([-+]?[\d.,]+(?:[eE][-+]?\d+)?)\s*([^\d\s.,:/+-]{1,4})$"


def decimal_mark(cells: pl.Series, grouping: bool = False) -> str:
    """Detect the decimal mark of these numbers.

    If all that have one are like 1,234, it groups thousands if `grouping`, and else is decimal.
    """
    text = cells.str.strip_chars()
    text = text.filter(text.str.contains(r"^[-+−]?[\d.,]+([eE][-+]?\d+)?\s*[a-zA-Z]{0,3}$"))
    votes = {}
    for mark, other in (".,", ",."):
        last = text.str.contains(rf"^[^{mark}]*\{mark}\d+[^.,]*$")
        grouped = text.str.contains(_GROUPED.format(mark=mark, decimal=other))
        votes[mark] = ((last & ~grouped).sum(), last.sum())
    if grouping and not votes[","][0] and not votes["."][0]:
        return "," if votes["."] > votes[","] else "."
    return "," if votes[","] > votes["."] else "."


def spread(cells: pl.Series) -> pl.Series:
    """Take a few hundred filled cells from all over a column, which show how it is written."""
    return cells.drop_nulls().gather_every(cells.count() // 300 + 1)


def to_numbers(text: pl.Series, decimal: str = "") -> pl.Series:
    """Parse text as floats, with null for what is no number. The decimal mark may be given."""
    text, decimal = text.str.strip_chars(), decimal or decimal_mark(spread(text))
    plain = text.cast(pl.Float64, strict=False)
    if decimal == "." and plain.count() == text.count():
        return plain
    text = text.str.normalize("NFKC").str.replace_all("[−–]", "-")
    text = text.str.replace(r"^\(([\d.,]+)\)$|^([\d.,]+)-$", "-${1}${2}").str.replace_all(
        r"(\d)[ '’](\d{3})", "${1}${2}"
    )
    other = "," if decimal == "." else "."
    grouped = text.str.contains(_GROUPED.format(mark=other, decimal=decimal))
    marked = text.str.contains(rf"^[-+]?[\d.,]*\{other}[\d.,]*([eE][-+]?\d+)?$")
    # A column that uses the other mark as a decimal one even once does so throughout.
    if not (marked & ~grouped).any():
        text = text.str.replace_all(other, "", literal=True)
    return text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)


def unreadable(text: pl.Series, numbers: pl.Series) -> pl.Series:
    """Give the rows whose text is neither a number nor a usual way to say that there is none."""
    rows = (numbers.is_null() & text.is_not_null()).arg_true()
    words = text.gather(rows).str.strip_chars().str.to_lowercase()
    return rows.filter(~words.is_in(DATA["words"]["missing"]))


def with_units(text: pl.Series, quantity: str) -> tuple[pl.Series, WrittenUnit | None]:
    """Parse numbers. If most are like `3.7 V` or `500mA`, give all in their commonest unit."""
    if (plain := to_numbers(text)).count() >= text.count() / 2:
        return plain, None
    digits, spelt = text.str.strip_chars().str.extract_groups(_WITH_UNIT).struct.unnest()
    units = {
        word: unit
        for word in spelt.drop_nulls().value_counts(sort=True).to_series().head(8)
        if (unit := parse_unit(word)) and unit.quantity == quantity
    }
    if not units or spelt.count() < text.count() / 2:
        return plain, None
    common = next(iter(units.values()))
    factors = {word: unit.scale / common.scale for word, unit in units.items()}
    scale = spelt.replace_strict(factors, default=None, return_dtype=pl.Float64)
    return (to_numbers(digits) * scale).fill_null(plain), common
