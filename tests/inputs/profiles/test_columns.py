"""Which element a series drives: P and Q columns, and zones in rows."""

import pandapower as pp
import pytest

from mosaik_consensus_ed import DispatchWarning, InputError
from mosaik_consensus_ed.inputs.grids.preparation import prepared
from mosaik_consensus_ed.inputs.profiles.sources import schedule_for
from mosaik_consensus_ed.settings import Scenario
from tests.helpers.grids import three_units

pytestmark = pytest.mark.filterwarnings("error::mosaik_consensus_ed.DispatchWarning")
TIMES = ("2016-01-01 00:00", "2016-01-01 00:15")


@pytest.fixture(scope="module")
def plant():
    """Town has 800 MW and 200 Mvar at bus 3, and Mill Q has 50 MW and 10 Mvar at bus 2."""
    net = three_units(800)
    net.load.loc[0, "q_mvar"] = 200
    pp.create_load(net, 2, 50, 10, name="Mill Q")
    return prepared(net, [], False)


@pytest.fixture
def demand(plant, tmp_path):
    """Town's P and Q and then the mill's, in the second step."""

    def read(header, *rows, column=None, unit=None):
        lines = [
            f"{time},{row}"
            for time, cells in zip(TIMES, rows, strict=True)
            for row in cells.split(";")
        ]
        (tmp_path / "load.csv").write_text("\n".join([header, *lines]))
        request = Scenario(profile=str(tmp_path / "load.csv"), column=column, profile_unit=unit)
        schedule = schedule_for(plant, request, {})
        p_mw, q_mvar = schedule.added_demand(1)
        return pytest.approx([800 + p_mw[3], 200 + q_mvar[3], 50 + p_mw[2], 10 + q_mvar[2]])

    return read


@pytest.mark.parametrize(
    ("header", "per_mw", "unit"),
    [
        ("time,load:0 P [MW],load:0 Q [Mvar],load:1 P [MW]", 1, None),
        ("time,Town_p_mw,Town_q_mvar,Mill Q", 1, None),
        ("time,P_Town,Q_Town,P_Mill Q", 1e3, "kw"),
        ("time,Town (kW),Town (kVAr),Mill Q (kW)", 1e3, None),
        ("time,Town active power,Town reactive power,load:1", 1, None),
        ("time,Town,Town,Mill Q\n,kWh,kvarh,kWh", 250, None),
        (",Town,Town,Mill Q\n,p_mw,q_mvar,p_mw\ntime,,,", 1, None),
        ("time,Town,,Mill Q\n,P,Q,P\n,kW,kvar,kW", 1e3, None),
    ],
)
def test_named_p_and_q(demand, header, per_mw, unit):
    second = ",".join(str(value * per_mw) for value in (700, -30, 25))
    assert demand(header, "1,2,3", second, unit=unit) == [700, -30, 25, 5]


def test_a_load_with_q_alone_keeps_its_p(demand):
    assert demand("time,Town Q,load:1", "1,2", "30,25") == [800, 30, 25, 5]


@pytest.mark.parametrize(
    "header", ["P,Q", "p_mw,q_mvar", "Load [kW],Load [kvar]", "G0_pload,G0_qload"]
)
def test_one_pair_scales_p_and_q_each_to_its_peak(demand, header):
    assert demand(f"time,{header}", "10,4", "5,-1") == [400, -50, 25, -2.5]


def test_a_pair_among_others_is_chosen_by_its_name(demand):
    table = "time,a_p_mw,a_q_mvar,b_p_mw", "10,4,1", "5,1,1"
    assert demand(*table, column="a") == [400, 50, 25, 2.5]
    assert demand(*table, column="a_p_mw") == [400, 100, 25, 5]


@pytest.mark.parametrize(
    ("header", "first", "second", "column"),
    [
        (
            "time,name,P [kW],Q [kvar]",
            "Town,1,1;Mill Q,1,1",
            "Mill Q,25e3,5e3;town,7e5,175e3",
            None,
        ),
        ("time,load,p_mw", "0,1;1,1", "0,700;1,25", None),
        ("time,zone,forecast,actual", "Town,1,1;load:1,1,1", "Town,9,700;load:1,9,25", "actual"),
        (
            "time,element,variable,value",
            "Town,P,1;Town,Q,1;load:1,P,1",
            "Town,P,700;Town,Q,175;load:1,P,25",
            None,
        ),
    ],
)
def test_zones_are_matched_to_elements(demand, header, first, second, column):
    assert demand(header, first, second, column=column) == [700, 175, 25, 5]


def test_one_zone_scales_every_load(demand):
    table = "time,Name,PTID,Load", "East,61,10;West,62,99", "East,61,5;West,62,99"
    assert demand(*table, column="east") == [400, 100, 25, 5]
    with pytest.raises(InputError, match=r"several series: 'East', 'West'.*`column`"):
        demand(*table)
    assert demand(table[0], "East,61,10", "East,61,5", column="East") == [400, 100, 25, 5]


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("time,Town P,Town Q [MW]", "1,2", "titled Q, which is not measured in mw"),
        ("time,Town P [kW],Town Q", "1,2", "only one unit"),
        ("time,Town Q,load:0 [Mvar]", "1,2", "two columns for load:0"),
        ("time,Town P,Twon Q", "1,2", "Did you mean 'Town'"),
        ("time,load:7 P,load:7 Q", "1,2", "nothing named 'load:7'"),
        ("time,gen:0 Q", "1", "no column of P"),
        ("time,North [MW],South [Mvar]", "1,2", "several series"),
        ("time,zone,load", "a,1;b,1;,1", "row 4 names no zone"),
    ],
)
def test_unclear_series(demand, header, row, message):
    with pytest.raises(InputError, match=message):
        demand(header, row, row)


@pytest.mark.parametrize(
    ("header", "row"), [("time,Town [kVA]", "1"), ("time,name,load", "Town,1")]
)
def test_an_element_that_is_named_but_not_matched(demand, header, row):
    with pytest.raises(DispatchWarning, match="names 'Town', but scales every load"):
        demand(header, row, row)


def test_numbered_loads_are_not_taken_for_hours(tmp_path):
    net = three_units(1)
    net.load.loc[0, "name"] = "1"
    pp.create_loads(net, [2] * 23, 1, name=[str(n) for n in range(2, 25)])
    rows = [",".join(["date", *map(str, range(1, 25))]), "2016-01-01" + ",2" * 24]
    (tmp_path / "load.csv").write_text("\n".join(rows))
    schedule = schedule_for(
        prepared(net, [], False), Scenario(profile=str(tmp_path / "load.csv")), {}
    )
    assert (schedule.steps, schedule.demand_mw(0)) == (1, 48)
