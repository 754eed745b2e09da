"""`tune` on synthetic ensembles with a known truth, and on a real model's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import climstat
from climstat import ClimstatError
from climstat.engine.tuning.emulator import Emulator, Runs, Terms
from climstat.engine.tuning.misfit import Allowed, Box, Misfit, draw_settings
from tests.ensembles import LAT, LON, Model, after_two_rounds, covers, smooth_maps, suggested
from tests.support import SAMPLE, monthly, read_csv, write, yearly

TRUTH = np.array([0.2, 0.5, 0.85])


def remarks(result):
    return f"{result.attrs.get('warnings')} {result.attrs.get('notes')}"


def test_inner_products_give_what_a_regression_of_the_maps_does():
    rng = np.random.default_rng(0)
    points = rng.uniform(-1, 1, (12, 2))
    lengths = rng.uniform(0.5, 2, 12)
    maps = points @ rng.normal(size=(2, 30)) + rng.normal(size=(12, 30))
    emulator = Emulator(Runs(points, maps @ maps.T, lengths), Terms.linear(2) + Terms.curved(2).take([1]))

    def design(x):
        return np.stack([x[..., 0] ** 0, x[..., 0], x[..., 1], x[..., 0] * x[..., 1]], axis=-1)

    def fit(kept):
        roots = np.sqrt(lengths[kept, None])
        return np.linalg.lstsq(roots * design(points[kept]), roots * maps[kept])[0]

    patterns = fit(np.arange(12))
    noise = lengths @ ((maps - design(points) @ patterns) ** 2).sum(axis=1) / 8
    at = design(np.array([0.9, -0.8]))
    leverage = at @ np.linalg.inv(design(points).T * lengths @ design(points)) @ at
    expected = ((at @ patterns) ** 2).sum() - leverage * noise
    assert_allclose(emulator.squared_score(np.array([0.9, -0.8])), expected)
    missed = [((maps[i] - design(points[i]) @ fit(np.arange(12) != i)) ** 2).sum() for i in range(12)]
    assert_allclose(emulator.holdout_errors, lengths * missed)


def test_slopes_are_those_of_finite_differences():
    terms = Terms.linear(3) + Terms.curved(3)
    point = np.array([0.3, -0.7, 0.5])
    differences = (terms.at(point + 1e-6 * np.eye(3)) - terms.at(point - 1e-6 * np.eye(3))) / 2e-6
    assert_allclose(terms.slopes(point), differences.T, atol=1e-8)


def test_draws_are_those_of_rejection_sampling():
    """A bent ridge that runs into a bound."""
    rng = np.random.default_rng(0)
    misfit = Misfit(
        Terms.linear(2) + Terms.curved(2).take([0]), np.array([[0.5, 0, 1, -1], [-0.2, 0.3, 0, 0]])
    )
    box = Box(-np.ones(2), np.ones(2))
    draws = draw_settings(misfit, 0.02, Allowed(box), np.array([[2 / 3, -1 / 18]]), rng)
    tried = rng.uniform(-1, 1, (400_000, 2))
    exact = tried[rng.random(len(tried)) < np.exp(-misfit(tried) / 0.04)]
    levels = [0.05, 0.5, 0.95]
    assert_allclose(np.quantile(draws, levels, axis=0), np.quantile(exact, levels, axis=0), atol=0.06)


def test_scores_and_costs_are_those_of_the_other_commands():
    model = Model(0)
    settings = model.design(8)
    runs = [model.run(setting).assign(pr=model.run(setting)["tas"]) for setting in settings]
    obs = model.run(TRUTH, 12).assign(pr=model.run(TRUTH, 12)["tas"])
    result = model.tune(settings, obs, runs, objective="cost", whole_record=True)
    plain = climstat.gmrf_cost(runs, obs)
    assert_allclose(result["score"], plain["score"], rtol=1e-6)
    assert_allclose(result["cost"], plain["cost"], rtol=1e-6)


@pytest.mark.parametrize(("objective", "years"), [("score", 20), ("score", 2), ("cost", 20), ("cost", 2)])
def test_intervals_cover(objective, years):
    covered = []
    for seed in range(40):
        model = Model(seed, 4, strength=2)
        truth = model.rng.random(4)
        covered.append(
            covers(model.tune(model.design(20), model.run(truth, years), objective=objective), truth)
        )
    assert 0.83 <= np.mean(covered) <= 0.97


def test_sampling_noise_does_not_pull_toward_the_middle():
    """Uncorrected, the estimate would lie 0.7 of the way from the middle to the truth."""
    found = []
    for seed in range(20):
        model = Model(seed, 1, strength=0.85)
        found.append(
            model.tune(model.design(20), model.run([0.85], 60), bounds={"a": (-2, 3)})["best"].item()
        )
    assert np.mean(found) == pytest.approx(0.85, abs=0.05)


@pytest.mark.parametrize(
    ("response", "term", "words"),
    [
        (lambda x: np.array([x[0], x[1], x[2], 4 * (x[0] - 0.5) ** 2]), "a^2", "quadratic in a"),
        (lambda x: np.array([x[0], x[1], x[2], 4 * x[1] * x[2]]), "b x c", "between b and c"),
        (lambda x: np.array([8 * (x[0] - 0.2) ** 2, x[1], x[2]]), "a^2", "quadratic in a"),
    ],
)
def test_a_curved_response_is_found(response, term, words):
    model = Model(1, response=response)
    result = model.tune(model.design(30), model.run(TRUTH, 20))
    assert result.attrs["curved_terms"].split(", ")[0] == term
    assert words in result.attrs["answer"]
    assert_allclose(result["best"], TRUTH, atol=0.1)
    assert result["constrained"].all()
    assert result["holdout_skill"] > 0.7


def test_a_short_record_draws_a_warning_without_p_values():
    model = Model(1)
    warnings = model.tune(model.design(20), model.run(TRUTH, 8)).attrs["warnings"]
    assert "8 years tell little" in warnings
    assert "p-value" not in warnings


def test_sampling_noise_alone_seldom_gives_a_term():
    curved = []
    constrained = []
    for seed in range(30):
        model = Model(seed, response=lambda x: x[:2])
        result = model.tune(model.design(20), model.run(TRUTH, 20))
        curved.append(bool(result.attrs["curved_terms"]))
        constrained.append(result["constrained"].values)
    assert sum(curved) <= 4
    assert np.mean(constrained, axis=0).tolist() == [1, 1, 0]


def test_an_idle_parameter_is_called_unconstrained():
    model = Model(2, response=lambda x: x[:2])
    result = model.tune(model.design(20), model.run(TRUTH, 20))
    assert "no effect beyond internal variability: c" in result.attrs["summary"]
    assert result["upper"][2] - result["lower"][2] > 0.85
    expected = model.patterns[0]
    assert np.corrcoef(result["sensitivity_tas"][0, 0].values.ravel(), expected.ravel())[0, 1] > 0.97
    assert result["sensitivity_tas"][0].std() == pytest.approx(expected.std(), rel=0.1)


def test_parameters_that_trade_off():
    model = Model(3, response=lambda x: np.array([x[0] + x[1], x[2]]))
    result = model.tune(model.design(20), model.run([0.5, 0.5, 0.5], 20))
    assert "raising a while lowering b" in result.attrs["summary"]
    assert result["constrained"].values.tolist() == [False, False, True]


def test_an_error_that_no_parameter_causes_widens_the_intervals():
    covered = []
    for seed in range(15):
        model = Model(seed)
        settings = model.design(20)
        runs = list(map(model.run, settings))
        obs = model.run(TRUTH, 20)
        error = 1.5 * smooth_maps(model.rng, 1)[0]
        within, beyond = (model.tune(settings, own, runs) for own in (obs, obs + error))
        assert "out of reach" in remarks(beyond)
        assert "out of reach" not in remarks(within)
        assert beyond["reachable_fraction"] < 0.9 < within["reachable_fraction"]
        assert (beyond["upper"] - beyond["lower"]).mean() > 1.5 * (within["upper"] - within["lower"]).mean()
        covered.append(covers(beyond, TRUTH))
    assert np.mean(covered) >= 0.8


def test_an_optimum_on_a_bound_or_beyond_the_runs():
    model = Model(4)
    settings = model.design(20)
    obs = model.run([1.5, 0.5, 0.5], 20)
    result = model.tune(settings, obs)
    assert (result["best"][0], result["upper"][0]) == (1, 1)
    assert "on the upper bound of a" in remarks(result)
    result = model.tune(settings, obs, bounds={"a": (0, 2)})
    assert result["best"][0] == pytest.approx(1.5, abs=0.12)
    assert "best a lies beyond the runs" in remarks(result)


def test_no_skill():
    model = Model(5, strength=0)
    result = model.tune(model.design(20), model.run(TRUTH, 20), suggest=3)
    assert "no skill" in remarks(result)
    assert not result["constrained"].any()
    assert result["reachable_fraction"] == 0


def test_runs_without_internal_variability():
    model = Model(6)
    settings = model.design(10)
    maps = [yearly(280 + np.tensordot(x, model.patterns, 1), lat=LAT, lon=LON) for x in (TRUTH, *settings)]
    assert_allclose(model.tune(settings, maps[0], maps[1:])["best"], TRUTH, atol=1e-4)


def test_a_run_that_blew_up_is_named():
    model = Model(7)
    settings = model.design(30)
    runs = list(map(model.run, settings))
    runs[4] = model.run(settings[4], error=30)
    assert "r004: unlike what the other runs predict" in remarks(
        model.tune(settings, model.run(TRUTH, 20), runs)
    )


def test_a_logarithmic_parameter():
    model = Model(8, 2)
    exponents = model.design(15)
    settings = np.column_stack([10 ** (4 * exponents[:, 0] - 6), exponents[:, 1]])
    runs = list(map(model.run, exponents))
    result = model.tune(settings, model.run([0.25, 0.5], 20), runs, log="a", bounds={}, suggest=4)
    assert np.log10(result["best"][0]) == pytest.approx(-5, abs=0.3)
    assert_allclose(suggested(result)[0], result["best"], rtol=1e-3)
    assert not result.attrs["curved_terms"]


def test_short_runs_are_held_to_their_own_years():
    model = Model(9)
    settings = model.design(20)
    obs = model.run(TRUTH, 20)
    obs["tas"] += 0.03 * np.arange(20)[:, None, None] * model.patterns[0]
    assert_allclose(model.tune(settings, obs)["best"], TRUTH, atol=0.1)
    assert model.tune(settings, obs, whole_record=True)["best"][0] == pytest.approx(0.485, abs=0.1)


def test_units_order_and_longitudes_change_nothing():
    model = Model(10)
    settings = model.design(10)
    table = model.table(settings)
    runs = dict(zip(table["run"].values.tolist(), map(model.run, settings)))
    obs = model.run(TRUTH, 10)
    changed = {
        label: run.assign_coords(lon=(run["lon"] + 180) % 360 - 180) for label, run in reversed(runs.items())
    }
    celsius = obs.assign(tas=(obs["tas"] - 273.15).assign_attrs(units="degC"))
    first = climstat.tune(runs, obs, params=table)
    second = climstat.tune(changed, celsius, params=1000 * table + 5)
    assert_allclose(1000 * first["best"] + 5, second["best"], rtol=1e-5)


def test_suggestions_beat_random_runs():
    followed, blind = (
        np.mean([after_two_rounds(seed, follow) for seed in range(12)], axis=0) for follow in (1, 0)
    )
    assert (followed < blind).all()


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda table: table.assign(d=table["a"] * 0 + 2), {}, "d is constant"),
        (lambda table: table.assign(d=3 * table["b"] + 1), {}, "b, d duplicate each other"),
        (lambda table: table.isel(run=slice(1, None)), {}, "no row for the run r000"),
        (lambda table: table.assign(dict.fromkeys("def", table["a"] ** 2)), {}, r"too few runs \(8\)"),
        (lambda table: table, {"bounds": {"x": (0, 1)}}, "names x, which is no column"),
        (lambda table: table, {"bounds": {"a": (1, 0)}}, "lower first"),
        (lambda table: table - 0.5, {"log": "a"}, "logarithmic"),
    ],
)
def test_mistakes(change, options, words):
    model = Model(11)
    table = model.table(settings := model.design(8))
    runs = dict(zip(table["run"].values.tolist(), map(model.run, settings)))
    with pytest.raises(ClimstatError, match=words):
        climstat.tune(runs, model.run(TRUTH, 10), params=change(table), **options)


def test_suggestions_can_be_added_to_the_table(cli, tmp_path):
    rows = read_csv(SAMPLE / "params.csv")
    lines = [f"{row['cloud']},text,{row['run']},{row['convection']}\n" for row in rows]
    (params := tmp_path / "params.csv").write_text("".join(["cloud cover,remark,run,convection\n", *lines]))
    words = "tune", *SAMPLE.glob("runs/*"), "--obs", SAMPLE / "obs", "--var", "pr", "--season", "JJA"
    options = "--params", params, "--suggest", 2, "--no-plot", "-o", tmp_path / "a.nc"
    assert cli(*words, *options).code == 0
    params.write_text(params.read_text() + (tmp_path / "a.next.csv").read_text().partition("\n")[2])
    assert "skipped next01, next02" in cli(*words, *options, "--jobs", 2).out
    first, second = read_csv(tmp_path / "a.next.csv")
    assert (first["run"], second["run"]) == ("next03", "next04")
    assert first | {"run": "next01"} == read_csv(params)[-2]
    assert float(first["convection"]) == pytest.approx(1, abs=0.05)


def test_a_recipe_keeps_it_up_to_date(cli, tmp_path):
    def add(number):
        write(monthly(2, mean=278 + number, seed=number), tmp_path / f"runs/r{number}.nc")

    def night():
        done = cli("evaluate", tmp_path / "recipe.toml")
        return done, {row["run"]: row for row in read_csv(tmp_path / "scores/ledger.csv")}

    write(monthly(8, mean=280.5, seed=99), tmp_path / "obs.nc")
    (params := tmp_path / "params.csv").write_text("run,x\n" + "".join(f"r{n},{n}\n" for n in range(5)))
    step = 'command = "tune"\nobs = "obs.nc"\nparams = "params.csv"\nsuggest = 2\nno-plot = true\n'
    (tmp_path / "recipe.toml").write_text(f'runs = "runs/*"\n[[step]]\n{step}bounds = {{x = "0:6"}}')
    for number in range(6):
        add(number)
    done, ledger = night()
    done.refuses("r5, tune", "no row")
    assert float(ledger["_pooled"]["best_x"]) == pytest.approx(2.5, abs=0.1)
    params.write_text(params.read_text() + "r5,5\n")
    done, ledger = night()
    assert (done.code, list(ledger)) == (0, ["_pooled"])
    assert climstat.open_result(tmp_path / "scores/_pooled/tune.nc").sizes["run"] == 6
    assert len(read_csv(tmp_path / "scores/_pooled/tune.next.csv")) == 2


def test_plasim(shared, cli):
    runs = [f"plasim/runs/run{number:02d}.nc" for number in range(1, 31) if number != 17]
    fields = [word for name in ("tas", "pr", "rsut", "rlut") for word in ("--var", name)]
    done = cli(
        "tune",
        *runs,
        "--obs",
        "plasim/reference.nc",
        "--params",
        "plasim/params.csv",
        *fields,
        "--format",
        "csv",
    )
    assert "skipped run17" in done.err
    truth = np.array([0.0218, 0.0272, 0.964, 0.0165, 155])
    assert (np.abs(done.column("best") - truth) < 0.15 * np.array([0.028, 0.022, 0.12, 0.027, 350])).all()
