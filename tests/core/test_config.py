import pytest
from support.shops import daily_settings

from shelfcast.config import load_config, parse_config
from shelfcast.config.frequency import Frequency
from shelfcast.errors import ConfigError
from shelfcast.models.families import check_families

SMALLEST = "name: shop\ndata: {sales: in/sales.csv, keys: sku, time: day, targets: units}\nfrequency: 1d\nhorizon: 7\n"


def load(tmp_path, text):
    (tmp_path / "shelfcast.yaml").write_text(text, encoding="utf-8")
    return load_config(tmp_path / "shelfcast.yaml")


def test_paths_are_relative_to_the_file(tmp_path):
    config = load(tmp_path, SMALLEST)
    assert config.data.sales == str(tmp_path / "in/sales.csv")
    assert config.storage == str(tmp_path / "out")
    assert load(tmp_path, SMALLEST + "storage: s3://bucket/shop").storage == "s3://bucket/shop"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SMALLEST + "horizn: 3", "unknown key 'horizn'. Did you mean 'horizon'?"),
        (SMALLEST + "train: {time_limt: 3}", "`train`: unknown key 'time_limt'. Did you mean 'time_limit'?"),
        (SMALLEST + "horizon: 3", "line 5: 'horizon' is set twice"),
        (SMALLEST.replace("horizon: 7\n", ""), "`horizon` is required"),
        (SMALLEST.replace("horizon: 7", "horizon: 0"), "`horizon`: Input should be greater than 0"),
        (SMALLEST.replace("1d", "7h"), "neither divides a day"),
        (SMALLEST.replace("1d", "1m"), "A month is written 1mo"),
        (SMALLEST.replace("1d", "2q"), "neither a month nor a quarter"),
        (SMALLEST + "quantiles: [10, 90]", "`quantiles.0`"),
        (SMALLEST + "calendar: {timezone: Mars/Olympus}", "is not a time zone"),
        (SMALLEST + "calendar: {country: Narnia}", "no holidays are known"),
        (SMALLEST + "calendar: {country: gb-london}", "Its regions are GB-ENG, GB-NIR, GB-SCT, GB-WLS."),
        (SMALLEST + "calendar: {country: DK-84}", "It has none: write DK."),
        (SMALLEST + "calendar: {opens: 7am}", "Write it like 07:00"),
        (SMALLEST + "clusters: [units]", "'units' is in data.targets and again"),
        (SMALLEST.replace("sku", "target"), "the name of an output column"),
        (SMALLEST.replace("units}", "units, price: {sold: p}}"), "`price` names 'sold'"),
        (SMALLEST.replace("units}", "units, kind: intervals}"), "go together"),
        ("name: [", "Correct the YAML"),
        ("", "must hold settings"),
    ],
)
def test_a_fault_is_named_with_its_file(tmp_path, text, message):
    with pytest.raises(ConfigError) as raised:
        load(tmp_path, text)
    assert message in str(raised.value)
    assert "shelfcast.yaml" in str(raised.value)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"models": ["mtr"]}, "no family 'mtr'. Did you mean 'mrt'"),
        ({"model_options": {"mrt": {"widht": 8}}}, "Did you mean 'width'"),
        ({"model_options": {"mrt": {"width": 31}}}, "must divide"),
    ],
)
def test_families_and_their_settings_are_checked(settings, message):
    with pytest.raises(ConfigError, match=message):
        check_families(parse_config(daily_settings(**settings)))


@pytest.mark.parametrize(
    ("text", "cycles", "per_year"),
    [("30m", (48, 336), 17472), ("1d", (7,), 364), ("1w", (), 52), ("1mo", (), 12), ("1q", (), 4), ("3mo", (), 4)],
)
def test_frequencies_know_their_cycles(text, cycles, per_year):
    assert (Frequency.parse(text).cycles, Frequency.parse(text).per_year) == (cycles, per_year)
