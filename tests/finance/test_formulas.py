import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from stochsim.finance import GBM, Barrier, Digital, European, Straddle, closed_form

MODEL = GBM(spot=100, rate=0.05, vol=0.2)
TERMS = {"strike": 100, "maturity": 1}


@pytest.mark.parametrize(
    ("option", "value"),
    [
        (European("call", **TERMS), 10.450584),
        (European("put", **TERMS), 10.450584 - 100 + 100 * math.exp(-0.05)),
        (Straddle(**TERMS), 2 * 10.450584 - 100 + 100 * math.exp(-0.05)),
        (Digital("call", payout=100, **TERMS), 53.232482),
        (Barrier("call", "down-and-out", barrier=85, **TERMS), 9.949270),
    ],
)
def test_reference_values(option, value):
    assert closed_form(option, MODEL) == pytest.approx(value, abs=2e-6)


@pytest.mark.parametrize("vol", [1e-3, 1e-7, 1e-30, 1e-200, 0])
def test_a_tiny_volatility(vol):
    model = GBM(spot=100, rate=0.03, vol=vol, dividend=0.01)
    option = Barrier("call", "up-and-out", barrier=107, **TERMS)
    assert closed_form(option, model) == pytest.approx(1.9604, abs=5e-5)
    assert closed_form(replace(option, barrier=101), model) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("steps", [None, 12])
@pytest.mark.parametrize(("side", "spot"), [("down", 90), ("up", 99)])
def test_a_barrier_already_passed(side, spot, steps):
    model = replace(MODEL, spot=spot)
    out = Barrier("call", f"{side}-and-out", barrier=95, steps=steps, **TERMS)
    assert closed_form(out, model) == 0
    assert closed_form(replace(out, style=f"{side}-and-in"), model) == closed_form(
        out.vanilla, model
    )


@given(
    st.sampled_from(["call", "put"]),
    st.sampled_from([("down-and-out", -1), ("up-and-out", 1)]),
    st.floats(-12, 0.5),
    st.floats(-0.2, 0.2),
    st.floats(0, 1),
    st.floats(50, 200),
)
def test_a_knock_out_grows_with_room_up_to_the_vanilla(kind, side, log_vol, rate, room, strike):
    model, (style, sign) = GBM(spot=100, rate=rate, vol=10**log_vol), side
    near, far = (
        Barrier(kind, style, strike=strike, barrier=100 * math.exp(sign * x), maturity=1)
        for x in (room, room + 0.1)
    )
    values = [closed_form(option, model) for option in (near, far, far.vanilla)]
    assert 0 <= values[0] <= values[1] + 1e-9 <= values[2] + 2e-9


def test_a_discrete_barrier_has_no_formula():
    with pytest.raises(ValueError, match="no closed form"):
        closed_form(Barrier("call", "down-and-out", barrier=85, steps=12, **TERMS), MODEL)
