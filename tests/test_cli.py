import json

import numpy as np
import pytest

from stochsim import portfolio
from stochsim.cli import main
from stochsim.portfolio import PortfolioProblem

FILE = str(portfolio.EXAMPLE)


def test_the_figures_agree_with_the_exact_loss(capsys):
    problem = portfolio.read_csv(FILE).problem()
    losses = problem.loss(problem.outer(np.random.default_rng(0), 1_000_000))
    var = np.quantile(losses, 0.95)
    assert main(["risk", FILE, "--tail", "0.05", "--loss", "1000", "--seed", "0", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    exact = {"value_at_risk": var, "expected_shortfall": losses[losses > var].mean()}
    for name, truth in (exact | {"probability": np.mean(losses >= 1000)}).items():
        assert abs(report[name]["value"] - truth) < 3.5 * report[name]["rmse"] < 0.25 * truth


def test_a_seed_gives_the_same_text_on_any_workers_and_the_bar_stays_out_of_it(capsys):
    outputs = []
    for options in (["--workers", "1"], ["--workers", "2", "--progress"]):
        assert main(["risk", FILE, "--tail", "0.2", "--tol", "80", "--seed", "5", *options]) == 0
        outputs.append(capsys.readouterr())
    assert outputs[0].out == outputs[1].out and "value at risk (VaR), 20% tail" in outputs[0].out
    assert outputs[0].err == "" and "work" in outputs[1].err


def test_a_cap_is_reported(capsys):
    assert main(["risk", FILE, "--loss", "0", "--rmse", "1e-5", "--max-cost", "1e7"]) == 3
    output = capsys.readouterr()
    assert "not converged" in output.out and "max_cost" in output.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere.csv"], "cannot read nowhere.csv"),
        (
            [FILE, "--tail", "5"],
            "--tail must lie strictly between 0 and 1, got 5.0 (for 5% write 0.05)",
        ),
        ([FILE, "--horizon", "0.1"], "row 13, column maturity"),
        ([FILE, "--tail", "99"], "for 99% VaR write 0.01"),
        ([FILE, "--tail", "0.975"], "for 97.5% VaR write 0.025"),
        ([FILE, "--loss", "3000", "--tol", "1"], "accuracy of a probability"),
        ([FILE, "--workers", "0"], "--workers"),
        ([FILE, "--encoding", "klingon"], "encoding"),
    ],
)
def test_bad_input_gets_one_line(capsys, arguments, message):
    assert main(["risk", *arguments]) == 2
    output = capsys.readouterr()
    assert message in output.err and output.err.count("\n") == 1 and output.out == ""


def test_an_estimate_that_the_exact_losses_contradict_is_reported(capsys, monkeypatch):
    monkeypatch.setattr(PortfolioProblem, "loss", lambda self, x, workers: x[:, 0] - 100)
    assert main(["risk", FILE, "--tail", "0.2", "--tol", "80", "--seed", "0"]) == 3
    assert "value at risk is contradicted" in capsys.readouterr().err


def test_a_closed_position_has_no_risk(capsys, tmp_path):
    header, row = "asset,spot,drift,vol,type,strike,maturity,quantity", "A,100,0,0.2,call,100,1"
    (path := tmp_path / "closed.csv").write_text(f"{header}\n{row},1000\n{row},-1000\n")
    assert main(["risk", str(path)]) == 0
    output = capsys.readouterr().out
    assert "2 options on 1 asset, worth 0.00" in output and output.count(" 0 ± 0") == 2


def test_the_example_is_printed(capsys):
    assert main(["example"]) == 0
    assert capsys.readouterr().out == portfolio.EXAMPLE.read_text()
