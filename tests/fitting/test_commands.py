"""pyquad fit and pyquad score."""

from tests.fitting.common import load, stored, town


def test_fit_and_score(db, cli):
    load(db, town())
    options = "--by category --by hour:12 --until 2024-01-22 --into parts --method lasso"
    done = cli.run("fit", "town", *options.split(), "--alpha", 0.4, "--set", "min-mass=0.01")
    assert done.stdout.startswith("Fitted 6 densities into parts: lasso at zoom ")
    for flag in ("--zoom", "--max-tiles", "--bandwidth", "--penalty"):
        assert done.stderr.count(flag) == 1
    params = stored(db, "parts")["theft/12"][3]
    assert (params["alpha"], params["min_mass"]) == (0.4, 0.01)

    expected = db.score("parts", since="2024-01-22")
    assert cli.json("score", "parts", "--since", "2024-01-22") == expected.to_dict()


def test_a_bad_scheduler_address_gets_a_sentence(cli):
    assert "cannot be reached" in cli.fails("fit", "town", "--scheduler", "nonsense://address")


def test_set_takes_only_parameters_of_the_estimator(cli):
    assert "jobs is no parameter" in cli.fails("fit", "town", "--set", "jobs=2")
