"""PyPSA's CSV files, as people and spreadsheets save them."""

import logging
import re

import pytest
from pypsa_networks import GIVEN, QUIET

from trilevel import CaseError, from_pypsa

pytestmark = QUIET
PLANTS = "name,bus,carrier,firm,p_nom"
FILES = {
    "buses.csv": "name\na",
    "generators.csv": f"{PLANTS}\nmill,a,wind,A,9",
    "loads.csv": "name,bus,p_set\ntown,a,5",
    "snapshots.csv": ",snapshot,objective,generators\n0,7,1,1\n1,8,3,3",
    "generators-p_max_pu.csv": ",mill\n0,0.5\n1,0.25",
}


def convert(folder, changes):
    for name, text in (FILES | changes).items():
        (folder / name).write_text(text, "cp1252")
    return from_pypsa(folder, **GIVEN)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "changes",
    [
        {
            "generators.csv": f"{PLANTS},active,p_nom_max,marginal_cost,p_nom_old,note,\r\n"
            "mill,a,wind,A,9,yes,,0,7,N/A,\r\n,,,,,,,,,,\r\n,,,,,,,,,,",
            "generators-p_max_pu.csv": "snapshot,mill,\n7,0.5,\n8,0.25,",
            "generators-p.csv": ",gone\n0,1\n1,2",
            "shapes.csv": "name,geometry\ncoast,POINT (1 2)",
            "notes.csv": "Read me; first",
        },
        {
            "snapshots.csv": ",snapshot,weightings\n0,2030-02-01 06:00,1\n1,2030-02-02 06:00,3",
            "generators-p_max_pu.csv": ",mill\n01/02/2030 6:00,0.5\n02/02/2030 6:00,0.25",
            "loads.csv": "name,bus,p_set\ntown,a,",
            "loads-p_set.csv": ",town\n0.0,5\n1.0,5",
        },
        {"snapshots.csv": "name,objective,generators\nnight,1,1\nday,3,3"},
    ],
)
def test_what_pypsa_reads_rightly_loads(tmp_path, changes):
    case = convert(tmp_path, changes)
    assert case["availability"].values.ravel().tolist() == [0.5, 0.25]
    assert case["weight"].values.tolist() == [0.25, 0.75]
    assert case["capacity"].item() == 9


SERIES = "generators-p_max_pu.csv"
# Each is one folder: a faulty file's text, and then what must be said after its name.
FAULTY = [
    {SERIES: (";mill\n0;0,5\n1;0,25", " is not separated by commas")},
    {"buses.csv": ("name\na\nMalmö", ": 'utf-8' codec.*CSV UTF-8")},
    {
        SERIES: (",mill\n0,0.5\n1,#REF!", ", row 3, column 'mill': '#REF!' is"),
        "loads-p_set.csv": (",town\n0,5", " has 1 rows for 2 snapshots"),
        "snapshots.csv": (",objective\n0,about 1\n1,3", ", row 2, column 'objective'"),
        "generators.csv": (f'{PLANTS}\nmill,a,wind,A,"1,500"', ", row 2, column 'p_nom'"),
    },
    {
        SERIES: (",mill\n1,0.25\n0,0.5", ", row 2: PyPSA takes '1' for the snapshot '0'"),
        "loads-p_set.csv": (",town,town,twon\n0,1,1,1\n1,1,1,1", ": .*'town.1', 'twon' are lost"),
        "generators_p_min_pu.csv": (",mill\n0,0\n1,0", ". Rename it to generators-p_min_pu.csv"),
        "generators-sign.csv": (",mill\n0,4\n1,5", " away"),
        "generators-efficency.csv": (",mill\n0,1\n1,1", ". Rename it to generators-efficiency.csv"),
        "Line.CSV": ("name,bus0,bus1", ". Rename it to lines.csv"),
        "snapshots.csv": (
            ",snapshot,weight\n0,1.2.2030,1\n1,2.2.2030,3",
            ": PyPSA ignores 'weight'",
            ": the day may come first",
        ),
        "generators.csv": (
            f"{PLANTS},active,marginal_cost,p_nom,Efficiency (%)\nmill,a,wind,A,9,no,,4,40",
            ", row 2, column 'active': PyPSA reads 'no' as 'True'",
            ", row 2, column 'marginal_cost': PyPSA reads '' as '0.0'",
            ", row 2, column 'p_nom': PyPSA reads '4' as '9.0'",
            ": PyPSA ignores the column 'Efficiency .*Call it efficiency",
        ),
        "loads.csv": ("name,bus,active\nport,a,True\ntown,a,", ", row 3, .*reads '' as 'False'"),
        "stores.csv": (",name,bus\n0,tank,a", ": PyPSA takes the names from the first column"),
        "carriers.csv": ("Fuels,t/MWh\nname,co2_emissions", ": PyPSA takes the names from the"),
        "buses.csv": ("name,x\na,1\n,\n,2", ", row 4: the name '' is blank or repeated"),
        "line_types.csv": (
            "name,x_per_length\nAl/St 240/40 4-bundle 380.0,9",
            ", row 2, column 'x_per_length': PyPSA reads '9' as '0.246'",
        ),
    },
    {
        "generators.csv": (
            f"{PLANTS}\n01,a,wind,A,9\n02,a,wind,A,9",
            ", row 2: the name '01'.*netCDF",
        ),
        SERIES: (",01,02\n0,1,1\n1,0,0", ": the columns '01', '02' are lost"),
        "storage_units.csv": ("name,bus\ndam,a",),
        "snapshots.csv": (
            FILES["snapshots.csv"],
            " weights the objective, but has no column stores",
        ),
    },
]


@pytest.mark.parametrize("files", FAULTY)
def test_what_pypsa_would_misread_is_refused_by_its_place(tmp_path, caplog, files):
    caplog.set_level(logging.ERROR, "pypsa")
    with pytest.raises(CaseError) as caught:
        convert(tmp_path, {name: text for name, (text, *_) in files.items()})
    for name, (_, *messages) in files.items():
        for message in messages:
            assert re.search(name + message, str(caught.value))
