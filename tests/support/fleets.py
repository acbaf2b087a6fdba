"""Small systems with faults, for the tests of incidents."""

import numpy as np

from streamcpd import Fleet

START = 1_773_014_400  # A Monday.
PACE = 300
DAY = 288


def levels(values, lengths, seed=0, noise=0.03):
    return np.repeat(values, lengths) * np.random.default_rng(seed).normal(1, noise, sum(lengths))


def traffic(days, seed=0):
    """From 200 at midnight to 1,800 at noon."""
    cycle = 1000 - 800 * np.cos(np.arange(days * DAY) * 2 * np.pi / DAY)
    return cycle * np.random.default_rng(seed).normal(1, 0.02, days * DAY)


def long_rows(table, pace=PACE):
    """A series a column becomes a row a point, in time order. NaN is no row."""
    values = np.column_stack(list(table.values())).astype(float)
    rows, columns = np.nonzero(~np.isnan(values))
    return {
        "pod": np.array(list(table), object)[columns],
        "time": START + pace * rows.astype(float),
        "value": values[rows, columns],
    }


def part(rows, which):
    return {name: column[which] for name, column in rows.items()}


def notices(table, **settings):
    fleet = Fleet(**{"group_by": [], **settings})
    return fleet.update_many(long_rows(table), "pod", "time").incidents + fleet.flush().incidents


def row_of(time):
    return round((time - START) / PACE)


def story(found):
    return [(row_of(each.detected_time), each.outcome or each.status) for each in found]


def assert_story(found, *expected):
    """Each expectation is a status or an outcome, and the first and last row that it may have."""
    told = story(found)
    assert [word for _, word in told] == [word for word, _, _ in expected], told
    assert all(a <= row <= b for (row, _), (_, a, b) in zip(told, expected, strict=True)), told


def busy_system(seed=0):
    """Faults of every kind, one of them open at row 2,020, and a series that joins late."""
    table = {f"p{k}": levels([100], [2400], 10 * seed + k) for k in range(6)}
    table["p0"][2000:2030] *= 3
    table["p0"][2015:2030] *= 20
    table["p1"][2010:2025] *= 1.5
    table["p2"][2100:2140] = np.nan
    table["p3"][2200:] *= 0.2
    table["p4"][:1500] = np.nan
    table["p4"][1500:1560] *= 4
    table["p5"][1::2] = np.nan
    return table


BUSY = {"group_by": [], "peers": "pod", "silent_after": "40m"}
