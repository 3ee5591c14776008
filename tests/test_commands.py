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


def counts(run, line):
    return {(transition["from"], transition["to"]): transition["count"] for transition in answer(run, line)["moves"]}


@pytest.mark.parametrize(
    ("line", "keys"),
    [
        ("markov solve weather.csv", "kind states classes ergodic long_run"),
        ("markov solve weather.csv --start sun --at 1", "kind states classes ergodic transient"),
        ("markov explain weather.csv", "text markdown"),
        ("markov fit days.txt", "states moves log_likelihood notes"),
        ("markov convert weather.csv weather.npz", "file kind states"),
    ],
)
def test_json_keys_keep_their_names(run, line, keys):
    assert list(answer(run, line)) == keys.split()


def test_solve(run, tmp_path):
    assert ["sun", "0.8"] in [line.split() for line in run("markov solve weather.csv").stdout.splitlines()]
    _, second_step = answer(run, "markov solve weather.csv --start rain --at 1,2")["transient"]
    assert second_step["probabilities"] == pytest.approx([0.6, 0.4], rel=0, abs=1e-10)
    each_class = answer(run, "markov solve ruin.csv")["long_run"]
    assert [part["probabilities"] for part in each_class] == [[1, 0, 0], [0, 0, 1]]
    (limit,) = answer(run, "markov solve ruin.csv --start 1")["long_run"]
    assert limit["probabilities"] == pytest.approx([0.25, 0, 0.75], rel=0, abs=1e-10)
    for line in "solve rates.csv --kind ctmc --start 0 --at 2", "solve weather.csv", "explain weather.csv":
        assert run(f"markov {line} --plot picture.png").exit_code == 0
        assert (tmp_path / "picture.png").read_bytes().startswith(b"\x89PNG")
        (tmp_path / "picture.png").unlink()


def test_explain_fit_and_convert(run):
    assert "is ergodic" in run("markov explain weather.csv").stdout
    without_gap = {("sun", "sun"): 1, ("sun", "rain"): 1, ("rain", "sun"): 1}
    assert counts(run, "markov fit column.csv --column weather") == without_gap
    assert counts(run, "markov fit days.txt") == without_gap | {("rain", "rain"): 1}
    assert "Log-likelihood" in run("markov fit log.csv --column status --by unit --time hours -o fitted.xlsx").stdout
    assert run("markov convert fitted.xlsx fitted.npz").exit_code == 0
    assert markov.read("fitted.npz").generator.toarray().tolist() == [[-2, 2], [0.1, -0.1]]


def test_queues(run):
    solved = answer(run, f"queues solve M/M/3 {RATES}")
    assert solved["waiting_probability"] == pytest.approx(343 / 561, rel=1e-10, abs=0)
    assert "mean waiting time" in run(f"queues solve M/G/3/9 {RATES} --service-scv 2 --within 1").stdout
    (overloaded,) = answer(run, "queues solve M/M/1 --arrival-rate 3 --service-rate 2 --at 10")["transient"]
    assert overloaded["mean_in_system"] == pytest.approx(11.86322016, rel=0, abs=1e-8)
    staffed = answer(run, "queues staff --arrival-rate 10/180 --service-rate 1/180 --service-level 0.8 --within 20")
    assert (staffed["servers"], round(staffed["service_level"], 5)) == (14, 0.88835)
    waiting = answer(run, f"queues simulate M/M/3 {RATES} --seed 1")["mean_waiting_time"]
    assert waiting["low"] < solved["mean_waiting_time"] < waiting["high"]


@pytest.mark.parametrize("line", ["markov", "markov solve", "markov fit", "queues", "queues staff", "queues simulate"])
def test_help_has_examples(run, line):
    assert f"\n  {line} " in run(f"{line} --help").stdout
    assert run(f"{line.split()[0]} --version").stdout.startswith("markov-queues 0.")


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("markov solve absent.csv", 1, "absent.csv: No such file"),
        ("markov solve rates.csv", 1, "Pass --kind ctmc for rates, or --normalize for counts"),
        ("markov solve weather.csv --at 1", 2, "--at needs --start"),
        ("markov solve weather.csv --start fog", 1, "'fog' is not a state"),
        ("markov solve weather.csv --start sun --at soon", 2, "'soon' is not a number"),
        ("markov solve weather.csv --plot x.doc", 1, ".png"),
        ("markov fit column.csv", 1, "--column 'weather'"),
        ("markov fit log.csv --column state", 1, "no column 'state'"),
        ("markov fit log.csv --time hours", 1, "need --column"),
        ("markov fit log.csv --column status --time hours --unseen uniform", 1, "--unseen absorbing"),
        ("markov convert weather.csv nowhere/x.csv", 1, "nowhere/x.csv: No such file"),
        ("markov dissolve", 2, "No such command"),
        (f"queues solve M/M/2 {RATES}", 1, "at least 3 servers"),
        (f"queues simulate M/M/2 {RATES}", 1, "at least 3 servers"),
        (f"queues solve M/X/2 {RATES}", 1, "field 2"),
        (f"queues solve M/G/3 {RATES}", 2, "--service-scv"),
        ("queues solve M/M/1 --arrival-rate -1 --service-rate 2", 1, "--arrival-rate is -1"),
        (f"queues staff {RATES}", 1, "--service-level"),
    ],
)
def test_an_error_is_one_line_on_standard_error(run, line, status, words):
    result = run(line)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (status, "", 1)
    assert words in result.stderr
