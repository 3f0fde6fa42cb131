import io
from decimal import Decimal

import narwhals as nw
import numpy as np
import pandas as pd
import pytest

from multistage.errors import DataError, DataWarning, IdentificationWarning, SpecificationError


@pytest.mark.parametrize("dtype", [object, "string", "string[pyarrow]", "category"])
def test_text_of_any_dtype(data, fit, same, dtype):
    holed = data.assign(race=data.race.mask(data.index < 5))
    same(fit(holed.astype({"race": dtype})), fit(data[5:]))


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_nullable_and_arrow_frames(data, fit, same, backend):
    holed = data.assign(k=data.k.mask(data.index < 5), a=data.a.mask(data.index > 590))
    same(fit(holed.convert_dtypes(dtype_backend=backend)), fit(holed))


def test_arrow_dictionary_columns(data, fit, same):
    pa = pytest.importorskip("pyarrow")
    race = pd.arrays.ArrowExtensionArray(pa.array(data.race.tolist()).dictionary_encode())
    same(fit(data.assign(race=race)), fit(data))


def test_numbers_in_an_object_column(data, fit, same):
    same(fit(data.astype({"x": object, "k": object})), fit(data))
    same(fit(data.assign(x=[Decimal(str(value)) for value in data.x])), fit(data))


@pytest.mark.parametrize(("dtype", "unit"), [("int8", 40), ("int64", 10**7)])
def test_integers_do_not_overflow(data, fit, same, dtype, unit):
    large = data.assign(k=data.k * unit)
    same(fit(large.astype({"k": dtype}), "I(k**3)"), fit(large.astype({"k": float}), "I(k**3)"))


@pytest.mark.parametrize("kind", ["polars", "arrow", "lists", "polars columns", "records"])
def test_other_kinds_of_table(data, fit, same, kind):
    columns = data.to_dict("list")
    columns["k"][0] = columns["race"][1] = columns["a"][2] = None
    expected = fit(pd.DataFrame(columns))
    if kind == "arrow":
        columns = pytest.importorskip("pyarrow").table(columns)
    elif kind == "records":
        columns = pd.DataFrame(columns).to_records()
    elif kind != "lists":
        columns = pytest.importorskip("polars").DataFrame(columns)
    same(fit(columns.to_dict() if kind == "polars columns" else columns), expected)


def test_a_polars_enum_keeps_its_order(data, fit):
    pl = pytest.importorskip("polars")
    table = pl.DataFrame(data.to_dict("list")).cast({"race": pl.Enum(["white", "other", "Black"])})
    assert "a[y=1]: race[T.Black]" in fit(table).params


@pytest.mark.parametrize(
    ("table", "message"),
    [("data.csv", "read_csv"), (np.ones((3, 3)), "ndarray"), ({"x": [1], "a": [0, 1]}, "length")],
)
def test_what_is_not_a_table(fit, table, message):
    with pytest.raises(DataError, match=message):
        fit(table)


@pytest.mark.parametrize("term", ["z", "np.log(z)", "center(z)", "I(z * 2)"])
@pytest.mark.parametrize(
    "write",
    [
        lambda z: f"{z}".replace(".", ","),
        lambda z: f"{z * 1000:,.0f}",
        lambda z: f"{z:.0f}%",
        lambda z: f"${z}",
        lambda z: f"{z} kg",
    ],
)
def test_numbers_held_as_text(data, fit, write, term):
    with pytest.raises(DataError, match="'z' holds numbers as text"):
        fit(data.assign(z=data.z.map(write)), term)


@pytest.mark.parametrize("dtype", [object, str])
def test_one_word_among_numbers_is_shown(data, fit, dtype):
    x = data.x.astype(dtype)
    x[17] = "n/a"
    with pytest.raises(DataError, match="'x' holds numbers as text, such as 'n/a'"):
        fit(data.assign(x=x))


def test_numeric_labels_can_be_declared_categories(data, fit, same):
    expected = fit(data, "C(k)")
    same(fit(data.astype({"k": str}), "C(k)"), expected)
    same(fit(data.astype({"k": str}).astype({"k": "category"}), "k"), expected)
    same(
        fit(data.assign(k=data.k.map(["18-25", "26-35", "36-45", ">45"].__getitem__)), "k"),
        expected,
    )


@pytest.mark.parametrize(
    ("level", "message"),
    [
        ("black ", "'Black' and 'black '"),
        (" ", "blank"),
        ("nan", "blank"),
        ("<b>Black</b>", "markup"),
        ("**Black**", "markup"),
        ("\x1b[31mBlack\x1b[0m", "markup"),
        ("Black\tx", "a tab"),
    ],
)
def test_doubtful_levels_are_kept_with_a_warning(data, fit, level, message):
    data.loc[:99, "race"] = level
    with pytest.warns(DataWarning, match=message):
        result = fit(data)
    assert any(message in note for note in result.notes)
    assert len(result.rates(by="race").race.unique()) == 4


@pytest.mark.parametrize(
    "convert",
    [
        lambda days: days,
        lambda days: days.dt.date,
        lambda days: days.dt.tz_localize("UTC"),
        lambda days: days.dt.to_period("M"),
        lambda days: days - days.min(),
        lambda days: days.astype(str),
        lambda days: days.dt.strftime("%d %b %Y"),
    ],
)
def test_dates_are_refused(data, fit, convert):
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(data.k, unit="D")
    with pytest.raises(DataError, match="'k' holds dates"):
        fit(data.assign(k=convert(days)))


def test_numbers_made_from_dates(data, fit, same):
    same(
        fit(data.assign(day=pd.to_datetime(data.k, unit="D")), "I(day.dt.day - 1)"), fit(data, "k")
    )


@pytest.mark.parametrize("value", [[1, 2], 1j, b"raw"])
def test_values_that_are_neither_numbers_nor_text(data, fit, value):
    with pytest.raises(DataError, match="'k' holds"):
        fit(data.assign(k=[value] * len(data)))


def test_infinities(data, fit):
    with pytest.raises(DataError, match="'x' is infinite in 2 rows"):
        fit(data.assign(x=data.x.mask(data.index < 2, -np.inf)), "center(x)")
    with pytest.raises(DataError, match=rf"'np.log\(k\)' is infinite.* {(data.k == 0).sum()} rows"):
        fit(data, "np.log(k)")
    with pytest.raises(DataError, match=r"'np.sqrt\(x\)' is infinite or undefined"):
        fit(data, "np.sqrt(x)")


@pytest.mark.parametrize(
    ("name", "term"),
    [
        ("prior arrests", "`prior arrests` + np.exp(`prior arrests`)"),
        ("prior arrests", "Q('prior arrests') + np.exp(Q('prior arrests'))"),
        ("x.1", "`x.1` + np.exp(`x.1`)"),
        ("risk.score", "risk.score + np.exp(risk.score)"),
        ("âge", "âge + np.exp(âge)"),
        ("class", "`class` + np.exp(Q('class'))"),
        ("scale", "scale + np.exp(scale(scale, False, False))"),
        ("C", "C + np.exp(C)"),
        ("np", "np + np.exp(np)"),
    ],
)
def test_awkward_names(data, fit, same, name, term):
    same(fit(data.rename(columns={"x": name}), term, "C(race)"), fit(data, "x + np.exp(x)"))


def test_duplicate_column_names_matter_only_when_used(data, fit, same):
    same(fit(pd.concat([data, data.c], axis=1)), fit(data))
    for name in ("x", "a", "truth"):
        with pytest.raises(DataError, match=f"2 columns called '{name}'"):
            fit(pd.concat([data, data[name]], axis=1))


def test_a_file_read_with_the_wrong_separator(fit):
    with pytest.raises(SpecificationError, match="sep="):
        fit(pd.DataFrame({"x;k;a;b": ["1;2;0;1"]}))


def test_an_unused_first_level(data, fit, same):
    filtered = data.astype({"race": "category"}).query("race != 'Black'")
    for stage in ("race", "C(race)"):
        same(fit(filtered, stage=stage), fit(filtered.astype({"race": str})))


def test_a_factor_with_one_level(data, fit):
    with pytest.warns(DataWarning, match="'race' is 'white' in every row"):
        fit(data[data.race == "white"])


@pytest.mark.parametrize(
    ("extra", "message"),
    [("2 * x - k", "'w' is collinear with 'x', 'k'"), ("0 * x + 7", "constant"), ("0 * x", "zero")],
)
def test_collinear_and_constant_columns_are_named(data, fit, extra, message):
    with pytest.warns(IdentificationWarning, match=message):
        result = fit(data.assign(w=data.eval(extra)), "x + k + w")
    assert not result.identified
    assert np.isnan(result.bse["y: w"])
    assert result.llf == pytest.approx(fit(data).llf)


@pytest.mark.parametrize("kind", ["polars", "arrow", "batch", "narwhals", "lists", "Int128"])
def test_large_identifiers_beside_a_null_stay_apart(data, fit, same, kind):
    pl, pa = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
    small = [None, *(data.index[1:] % 60)]
    first = 2**100 if kind == "Int128" else 2**53
    columns = data.to_dict("list") | {"site": [i if i is None else first + i for i in small]}
    tables = {
        "polars": pl.DataFrame,
        "arrow": pa.table,
        "batch": pa.record_batch,
        "narwhals": lambda columns: nw.from_native(pl.DataFrame(columns)),
        "lists": dict,
        "Int128": lambda columns: pl.DataFrame(columns, schema_overrides={"site": pl.Int128}),
    }
    same(fit(tables[kind](columns), groups="site"), fit(data, groups=small))


def test_identifiers_that_floats_have_merged_are_refused(data, fit):
    with pytest.raises(DataError, match="too coarse"):
        fit(data, groups=2.0**53 + data.index % 60)


def test_unused_columns_of_any_type_are_carried(data, fit, same):
    pl = pytest.importorskip("polars")
    k = pl.col("k")
    types = [pl.Int128, pl.Decimal(30, 2), pl.Date, pl.Time, pl.Duration, pl.UInt64]
    odd = [*map(k.cast, types), pl.struct(k), pl.concat_list(k, k), pl.lit(None), pl.lit(b"raw")]
    table = pl.DataFrame(data.to_dict("list")).with_columns(
        **{f"u{i}": e for i, e in enumerate(odd)}
    )
    same(fit(table), fit(data))
    same(fit(table, "x + u0"), fit(data))


def test_an_index_kept_by_arrow_is_no_column(data, fit, same):
    some = data.drop(columns="c").sample(300, random_state=0)
    same(fit(pytest.importorskip("pyarrow").Table.from_pandas(some), "."), fit(some, "."))


def test_the_largest_unsigned_integers_stay_positive(data, fit):
    large = data.assign(k=data.k.astype("uint64") * 2**62)
    assert fit(large).llf == pytest.approx(fit(data).llf)


def test_names_that_only_look_right(data, fit, same):
    micro, mu = "\u00b5g", "\u03bcg"
    named = data.rename(columns={"z": micro}).assign(z=data.z)
    same(fit(named, f"np.log({micro})"), fit(data, "np.log(z)"))
    same(fit(named.assign(**{mu: 1}), f"np.log(`{micro}`)"), fit(data, "np.log(z)"))
    with pytest.raises(SpecificationError, match=r"'\\xb5g', which only looks the same"):
        fit(named, mu)
    with pytest.raises(SpecificationError, match=r"7, is not text.*rename\(columns=str\)"):
        fit(data.rename(columns={"x": 7}), "`7`")


def test_a_row_of_units_is_cited_even_if_it_is_left_out(data, fit):
    text = data.to_csv(index=False).replace("\n", "\nkg,,,,,,,\n", 1)
    with pytest.raises(DataError, match=r"'x' holds numbers as text, such as 'kg'.*skiprows="):
        fit(pd.read_csv(io.StringIO(text)))
