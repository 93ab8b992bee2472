import pytest
from support.driving import ROGUES, rogue, run_suite, small_suite, write_port
from support.generated import random_market

from foliobench.errors import DataUnavailableError, InputError
from foliobench.markets.synthetic import synthetic_market
from foliobench.plans.constraints import constraints_for
from foliobench.plans.plan import make_plan
from foliobench.plans.suite import built_in_suites, load_suite
from foliobench.plugins.registry import configure, parse_solver


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pbil", "unknown solver 'pbil': choose one of .*pbil-qp"),
        ("pbil-qp:lr=2", "lr = '2': input should be less than or equal to 1"),
        ("pbil-qp:lr=nan", "lr = 'nan'"),
        ("pbil-qp:rate=1", "unknown key 'rate'. Its parameters: .*lr"),
        ("pbil-qp:lr", "expected key=value"),
        ("pbil-qp:lr=0.1,lr=0.2", "given twice"),
        ("pbil-qp:elite=5,samples=2", r"elite \(5\) cannot be more"),
        ("missing.py:Mine", "no solver file missing.py"),
        (rogue("Nobody"), "cannot load the solver Nobody"),
        (rogue("Honets"), "no function or class 'Honets'. Did you mean 'Honest'"),
        ("mine.py", "add its class or function, as in mine.py:MySolver"),
        (rogue("Rogue"), "no solve"),
    ],
)
def test_a_bad_solver_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        configure(*parse_solver(text))


def test_a_label_names_what_differs_from_the_defaults():
    configuration = configure(*parse_solver("pbil-qp:pm=0.2, lr=.1,restart=yes"))
    assert configuration.label == "pbil-qp:restart=true,lr=0.1"
    assert configure(*parse_solver(configuration.label)) == configuration


def test_the_built_in_suites_follow_their_protocols():
    suites = {name: load_suite(name) for name in built_in_suites()}
    paper, literature = suites["paper"], suites["literature"]
    assert (paper.points, paper.seeds, paper.time_limit) == (50, 5, 200)
    assert (
        str(constraints_for(synthetic_market(12), paper, 10))
        == "exactly 10 assets, weights 0.01 to 1"
    )
    assert (literature.points, literature.cardinality, literature.at_most) == (100, 10, True)
    assert [name for name, suite in suites.items() if suite.fallback] == [
        "default",
        "frontiers",
        "hard",
        "mandates",
        "tracking",
    ]


def test_a_suite_file_has_paths_of_its_own_and_limits_by_asset(tmp_path):
    write_port(tmp_path / "mine.txt", random_market(0, 3))
    (tmp_path / "rogues.py").write_text(ROGUES.read_text())
    (tmp_path / "s.toml").write_text(
        'instances = ["mine.txt"]\ncardinality = 2\nmin_weight = [0.1, 0.2, 0.3]\npoints = 2\n'
        'solvers = ["rogues.py:Once", {name = "cga-qp", params = {n = 40}}]\n'
    )
    plan = make_plan(load_suite(str(tmp_path / "s.toml")).overridden(seeds=3))
    labels = [task.configuration.label for task in plan.tasks if task.point == 1]
    assert labels == ["Once", *["cga-qp:n=40"] * 3]
    assert list(plan.tasks[0].problem.min_weights) == [0.1, 0.2, 0.3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("solvers = [", "not valid TOML"),
        ("points = 3", "solvers is missing"),
        ('solvers = ["cga-qp"]\npoint = 3', "unknown key 'point'"),
        ('solvers = ["cga-qp"]\ntime_limit = 0', "time_limit = 0"),
        ('solvers = ["cga-qp", "cga-qp:n=20"]', "listed twice"),
    ],
)
def test_a_bad_suite_is_refused(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        make_plan(load_suite(str(tmp_path / "s.toml")))


def test_only_the_default_suite_falls_back(tmp_path, monkeypatch, caplog):
    suite = load_suite("default").overridden(solvers=[rogue("Honest")], points=1)
    monkeypatch.setenv("FOLIOBENCH_CACHE", str(tmp_path))
    assert [each.market.name for each in make_plan(suite).instances][::4] == [
        "synthetic-31",
        "synthetic-225",
    ]
    assert "--data-dir" in caplog.text and "synthetic" in caplog.text
    for names in (["orlib"], ["port2"]):
        with pytest.raises(DataUnavailableError):
            make_plan(suite.overridden(instances=names))


def test_results_do_not_depend_on_the_jobs(database):
    suite = small_suite("pbil-qp", "cga-qp", instances=["synthetic-85"], cardinality=10)
    one, two = (run_suite(database, suite, jobs).stored.trials for jobs in (1, 2))
    assert [trial.variance for trial in one] == [trial.variance for trial in two]
    assert len({trial.variance for trial in one}) > 8


def test_two_versions_of_one_solver_can_meet(tmp_path):
    (tmp_path / "v2.py").write_text(ROGUES.read_text())
    names = [rogue("Honest"), f"{tmp_path}/v2.py:Honest"]
    assert [each.label for each in make_plan(small_suite(*names)).configurations] == names
