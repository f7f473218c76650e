import linopy
import pytest
from draws import MARKETS, draw

import trilevel
from trilevel.market import highs


@pytest.mark.filterwarnings("ignore:Consumption is negative")
@pytest.mark.filterwarnings("error::linopy.LinopySemanticsWarning")
@pytest.mark.parametrize("market", MARKETS)
def test_the_qp_is_silent_under_linopys_default_semantics(market, capfd):
    with linopy.options:
        linopy.options["semantics"] = "legacy"
        result = trilevel.equilibrium(draw(7, hours=3), 10, market=market, method="qp")
    assert result.attrs["residual"] < 1e-7
    assert capfd.readouterr() == ("", "")


def test_a_time_out_is_no_answer(monkeypatch):
    monkeypatch.setitem(highs.OPTIONS, "time_limit", 0.0)
    with pytest.raises(ArithmeticError, match="HiGHS stopped on day 1"):
        trilevel.equilibrium(trilevel.load_case("nordic"), 10, method="qp")


@pytest.mark.filterwarnings("ignore:Consumption is negative")
@pytest.mark.parametrize("seed", [599, 1535])
def test_ties_on_which_highs_cycles_or_sees_non_convexity(seed):
    case = draw(seed)
    for tax in (0.830360019516097, 20, 60):
        path, qp = (
            trilevel.equilibrium(case, tax, market="competitive", method=m) for m in ("path", "qp")
        )
        assert qp["total_production"].item() == pytest.approx(
            path["total_production"].item(), abs=1e-3
        )
