"""Parse numbers in whichever way a locale or a logger writes them."""

import polars as pl

from hil.files.units import WrittenUnit, parse_unit
from hil.importers.columns.names import DATA

_GROUPED = r"^[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{decimal}\d*)?$"
_WITH_UNIT = r"^([-+]?[\d.,]+(?:[eE][-+]?\d+)?)\s*([^\d\s.,:/+-]{1,4})$"


def decimal_mark(cells: list[str], grouping: bool = False) -> str:
    """Detect the decimal mark of these numbers.

    If all that have one are like 1,234, it groups thousands if `grouping`, and else is decimal.
    """
    text = pl.Series(cells, dtype=pl.String).str.strip_chars()
    text = text.filter(text.str.contains(r"^[-+−]?[\d.,]+([eE][-+]?\d+)?\s*[a-zA-Z]{0,3}$"))
    votes = {}
    for mark, other in (".,", ",."):
        last = text.str.contains(rf"^[^{mark}]*\{mark}\d+[^.,]*$")
        grouped = text.str.contains(_GROUPED.format(mark=mark, decimal=other))
        votes[mark] = ((last & ~grouped).sum(), last.sum())
    if grouping and not votes[","][0] and not votes["."][0]:
        return "," if votes["."] > votes[","] else "."
    return "," if votes[","] > votes["."] else "."


def to_numbers(text: pl.Series, decimal: str) -> pl.Series:
    """Parse text as floats, with null for whatever is no number."""
    text = text.str.strip_chars()
    if decimal == "." and (plain := text.cast(pl.Float64, strict=False)).null_count() == (
        text.null_count()
    ):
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
    if numbers.null_count() == text.null_count():
        return pl.Series([], dtype=pl.UInt32)
    rows = numbers.is_null().arg_true()
    words = text.gather(rows).str.strip_chars().str.to_lowercase().fill_null("")
    return rows.filter(~words.is_in(DATA["words"]["missing"]))


def with_units(text: pl.Series, quantity: str) -> tuple[pl.Series, WrittenUnit] | None:
    """Parse cells such as `3.7 V` and `500mA`, all into the commonest of their units."""
    parts = text.str.strip_chars().str.extract_groups(_WITH_UNIT).struct.unnest()
    digits, spelt = parts.get_columns()
    units = {
        word: unit
        for word in spelt.drop_nulls().value_counts(sort=True).to_series().head(8)
        if (unit := parse_unit(word)) and unit.quantity == quantity
    }
    if not units or spelt.count() < text.count() / 2:
        return None
    common = next(iter(units.values()))
    factors = {word: unit.scale / common.scale for word, unit in units.items()}
    decimal = decimal_mark(digits.drop_nulls().head(500).to_list())
    scale = spelt.replace_strict(factors, default=None, return_dtype=pl.Float64)
    return (to_numbers(digits, decimal) * scale).fill_null(to_numbers(text, decimal)), common
