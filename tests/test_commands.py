import json

import pytest
from click.testing import CliRunner

import markov
from markov.cli import main as markov_command
from queues.cli import main as queues_command

FILES = {
    "weather.csv": ",sun,rain\nsun,0.9,0.1\nrain,0.4,0.6\n",
    "ruin.csv": "1,0,0\n0.25,0,0.75\n0,0,1\n",
    "rates.csv": "0,3\n2,0\n",
    "days.txt": "sun sun rain sun\nrain rain\n",
    "column.csv": "weather\nsun\nsun\nrain\n\nrain\nsun\n",
    "log.csv": "unit;hours;status\n1;0;up\n2;0;up\n1;2,5;down\n1;3;up\n2;7,5;up\n",
}
RATES = "--arrival-rate 7 --service-rate 3"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)

    def run(line):
        program, *words = line.split()
        return CliRunner().invoke({"markov": markov_command, "queues": queues_command}[program], words)

    return run


def answer(run, line):
    result = run(f"{line} --json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def test_solve(run, tmp_path):
    assert ["sun", "0.8"] in [line.split() for line in run("markov solve weather.csv").stdout.splitlines()]
    assert answer(run, "markov solve weather.csv --start rain --at 1,2")["transient"][1][
        "probabilities"
    ] == pytest.approx([0.6, 0.4])
    assert len(answer(run, "markov solve ruin.csv")["long_run"]) == 2
    assert answer(run, "markov solve ruin.csv --start 1")["long_run"][0]["probabilities"] == pytest.approx(
        [0.25, 0, 0.75]
    )
    for line in "solve rates.csv --kind ctmc --start 0 --at 2", "solve weather.csv", "explain weather.csv":
        assert run(f"markov {line} --plot picture.png").exit_code == 0
        assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")
        (tmp_path / "picture.png").unlink()


def test_explain_fit_and_convert(run):
    assert "is ergodic" in run("markov explain weather.csv").stdout
    assert [move["count"] for move in answer(run, "markov fit days.txt")["moves"]] == [1, 1, 1, 1]
    assert [move["count"] for move in answer(run, "markov fit column.csv --column weather")["moves"]] == [1, 1, 1]
    assert "Log-likelihood" in run("markov fit log.csv --column status --by unit --time hours -o fitted.xlsx").stdout
    assert run("markov convert fitted.xlsx fitted.npz").exit_code == 0
    assert markov.read("fitted.npz").generator.toarray().tolist() == [[-2, 2], [0.1, -0.1]]


def test_queues(run):
    solved = answer(run, f"queues solve M/M/3 {RATES}")
    assert solved["waiting_probability"] == pytest.approx(343 / 561)
    assert "mean waiting time" in run(f"queues solve M/G/3/9 {RATES} --service-scv 2 --within 1").stdout
    assert answer(run, "queues solve M/M/1 --arrival-rate 3 --service-rate 2 --at 10")["transient"][0][
        "mean_in_system"
    ] == pytest.approx(11.86322016)
    staffed = answer(run, "queues staff --arrival-rate 10/180 --service-rate 1/180 --service-level 0.8 --within 20")
    assert (staffed["servers"], round(staffed["service_level"], 5)) == (14, 0.88835)
    waiting = answer(run, f"queues simulate M/M/3 {RATES} --seed 1")["mean_waiting_time"]
    assert waiting["low"] < solved["mean_waiting_time"] < waiting["high"]


@pytest.mark.parametrize("line", ["markov", "markov solve", "markov fit", "queues", "queues staff", "queues simulate"])
def test_help_has_examples(run, line):
    assert f"\n  {line} " in run(f"{line} --help").stdout
    assert run(f"{line.split()[0]} --version").stdout.startswith("markov-queues 0.")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("markov solve absent.csv", "absent.csv: No such file"),
        ("markov solve rates.csv", "Pass --kind ctmc for rates, or --normalize for counts"),
        ("markov solve weather.csv --at 1", "--at needs --start"),
        ("markov solve weather.csv --start fog", "'fog' is not a state"),
        ("markov solve weather.csv --start sun --at soon", "'soon' is not a number"),
        ("markov solve weather.csv --plot x.doc", ".png"),
        ("markov fit column.csv", "--column 'weather'"),
        ("markov convert weather.csv nowhere/x.csv", "nowhere/x.csv: No such file"),
        ("markov dissolve", "No such command"),
        (f"queues solve M/M/2 {RATES}", "at least 3 servers"),
        (f"queues simulate M/M/2 {RATES}", "at least 3 servers"),
        (f"queues solve M/X/2 {RATES}", "field 2"),
        (f"queues solve M/G/3 {RATES}", "--service-scv"),
        ("queues solve M/M/1 --arrival-rate -1 --service-rate 2", "--arrival-rate is -1"),
        (f"queues staff {RATES}", "--service-level"),
    ],
)
def test_an_error_is_one_line_on_standard_error(run, line, words):
    result = run(line)
    assert (result.exit_code != 0, result.stdout, result.stderr.count("\n")) == (True, "", 1)
    assert words in result.stderr
