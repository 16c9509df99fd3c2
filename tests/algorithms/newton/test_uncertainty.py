"""Standard errors and covariance, against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm

from support.manual import blocks
from support.relays import run_relay
from support.trees import run_tree
from swarm import Box, Function, Huber, Landmarks, LeastSquares, Logistic, Objective, Quadratic, simulate

METHODS = ["auto", "admm", "rlc", "zgs", "mirror-descent", "mirror-prox", "constrained-mirror"]
RANDOM = np.random.default_rng(0)
FEATURES = RANDOM.normal(size=(60, 2))
DESIGN = sm.add_constant(FEATURES, prepend=False)
WEIGHTS = RANDOM.uniform(0.3, 3, 60)
TARGETS = DESIGN @ [1, -0.5, 0.3] + RANDOM.normal(size=60) / np.sqrt(WEIGHTS)
LABELS = 1.0 * (TARGETS > 0)


def dealt(kind, features=FEATURES, targets=TARGETS, weights=None, **options):
    """The rows, dealt out to three agents."""
    return {
        name: kind(
            features[k::3],
            targets[k::3],
            weights=None if weights is None else weights[k::3],
            intercept=True,
            **options,
        )
        for k, name in enumerate("abc")
    }


def errors(costs, run=run_tree):
    ran = run(costs, uncertainty=True)
    assert ran.conclusion.status == "converged"
    return ran.solutions["c"].standard_errors, " ".join(ran.conclusion.notes)


@pytest.mark.parametrize("algorithm", METHODS)
def test_every_method_gives_the_covariance_of_weighted_least_squares(algorithm):
    result = simulate(dealt(LeastSquares, weights=WEIGHTS), algorithm=algorithm, uncertainty=True)
    fit = sm.WLS(TARGETS, DESIGN, WEIGHTS).fit()
    assert result.covariance == pytest.approx(fit.cov_params(), rel=1e-8)
    for agent in result.agents.values():
        assert agent.standard_errors == pytest.approx(fit.bse, rel=1e-8)


@pytest.mark.parametrize("mode", ["lockstep", "free"])
@pytest.mark.parametrize("algorithm", ["auto", "admm"])
def test_logistic_regression(algorithm, mode):
    result = simulate(dealt(Logistic, targets=LABELS), algorithm=algorithm, mode=mode, uncertainty=True)
    assert result.covariance == pytest.approx(sm.Logit(LABELS, DESIGN).fit(disp=0).cov_params(), rel=1e-4)


@pytest.mark.parametrize("run", [run_tree, run_relay])
class TestByPassesAndByRelay:
    def test_ordinary_least_squares(self, run):
        found, _ = errors(dealt(LeastSquares), run)
        assert found == pytest.approx(sm.OLS(TARGETS, DESIGN).fit().bse, rel=1e-10)

    def test_unix_time_loses_no_digits(self, run):
        ticks = np.round(100 * FEATURES)
        found, _ = errors(dealt(LeastSquares, ticks + np.array([1.7e9, 0])), run)
        fit = sm.OLS(TARGETS, sm.add_constant(ticks, prepend=False)).fit()
        assert found == pytest.approx([*fit.bse[:2], fit.t_test([-1.7e9, 0, 1]).sd.item()], rel=1e-8)

    def test_noise_far_below_the_signal(self, run):
        targets = DESIGN @ [1e3, -5e2, 3e2] + 1e-6 * TARGETS
        found, _ = errors(dealt(LeastSquares, targets=targets), run)
        assert found == pytest.approx(1e-6 * sm.OLS(TARGETS, DESIGN).fit().bse, rel=1e-5)

    def test_a_row_of_no_weight_is_no_measurement(self, run):
        weights = WEIGHTS * (np.arange(60) >= 20)
        found, _ = errors(dealt(LeastSquares, weights=weights), run)
        assert found == pytest.approx(sm.WLS(TARGETS[20:], DESIGN[20:], WEIGHTS[20:]).fit().bse, rel=1e-10)

    def test_weighted_logistic_regression(self, run):
        found, _ = errors(dealt(Logistic, targets=LABELS, weights=WEIGHTS), run)
        fit = sm.GLM(LABELS, DESIGN, sm.families.Binomial(), var_weights=WEIGHTS).fit(tol=1e-12)
        assert found == pytest.approx(fit.bse, rel=1e-5)

    def test_hubers_loss(self, run):
        targets = TARGETS + 20 * (np.arange(60) % 15 == 0)
        found, _ = errors(dealt(LeastSquares, targets=targets, loss=Huber(1.0)), run)
        model = sm.RLM(targets, DESIGN, sm.robust.norms.HuberT(1.0))
        fit = model.fit(start_scale=1.0, update_scale=False, cov="H2", conv="coefs", tol=1e-12)
        assert found == pytest.approx(fit.bse, rel=1e-5)

    def test_a_python_cost_is_taken_for_a_negative_log_likelihood(self, run):
        counts = np.round(np.exp(TARGETS / 2))

        def poisson(rows, seen):
            return Function(
                lambda x: (np.exp(rows @ x) - seen * (rows @ x)).sum(),
                lambda x: (np.exp(rows @ x) - seen) @ rows,
                dimension=3,
            )

        found, _ = errors({name: poisson(DESIGN[k::3], counts[k::3]) for k, name in enumerate("abc")}, run)
        assert found == pytest.approx(sm.Poisson(counts, DESIGN).fit(disp=0).bse, rel=1e-4)

    @pytest.mark.parametrize("weighted", [True, False])
    def test_landmarks(self, run, weighted):
        seen, weights = np.arange(60) % 7 % 4, WEIGHTS if weighted else np.ones(60)
        names, points = np.array(list("pqrs"))[seen], FEATURES + 5e6
        costs = {
            name: Landmarks(list(names[k::3]), points[k::3], weights[k::3] if weighted else None)
            for k, name in enumerate("abc")
        }
        fit = sm.WLS(FEATURES.ravel(), np.kron(np.eye(4)[seen], np.eye(2)), np.repeat(weights, 2)).fit()
        expected = np.sqrt(fit.normalized_cov_params.diagonal()) if weighted else fit.bse
        assert errors(costs, run)[0] == pytest.approx(expected, rel=1e-7)

    def test_a_repeated_column_gets_no_number_and_the_others_keep_theirs(self, run):
        found, notes = errors(dealt(LeastSquares, FEATURES[:, [0, 0, 1]]), run)
        assert np.isnan(found[:2]).all()
        assert found[2:] == pytest.approx(sm.OLS(TARGETS, DESIGN).fit().bse[1:], rel=1e-9)
        assert "no standard error, since the data leaves the value undetermined" in notes

    def test_a_variable_at_its_bound_gets_no_number(self, run):
        costs = {name: Objective(cost, domain=Box(lower=0.0)) for name, cost in dealt(LeastSquares).items()}
        found, notes = errors(costs, run)
        assert np.isnan(found[1])
        assert found[[0, 2]] == pytest.approx(sm.OLS(TARGETS, DESIGN[:, [0, 2]]).fit().bse, rel=1e-9)
        assert "a bound, a constraint or l1 fixes the value" in notes

    def test_an_equality_constraint(self, run):
        costs = dealt(LeastSquares)
        costs["b"] = Objective(costs["b"], equalities=[Quadratic(q=[1, 1, 0], r=-1)])
        fit = sm.OLS(TARGETS - DESIGN[:, 1], DESIGN @ [[1, 0], [-1, 0], [0, 1]]).fit()
        assert errors(costs, run)[0] == pytest.approx(fit.bse[[0, 0, 1]], rel=1e-9)

    def test_as_many_rows_as_variables_show_no_noise(self, run):
        found, notes = errors(dealt(LeastSquares, FEATURES[:3], TARGETS[:3]), run)
        assert np.isnan(found).all()
        assert "no measurement is left over" in notes


def test_none_are_given_unless_asked_for():
    assert simulate(dealt(LeastSquares)).standard_errors is None


def test_the_errors_of_a_robust_map_match_the_scatter_of_its_landmarks():
    rng, names = np.random.default_rng(0), [f"l{k}" for k in range(300)] * 10
    costs = {}
    for name in "abc":
        spread = np.where(rng.random((3000, 1)) < 0.05, 50.0, 0.05)
        costs[name] = Landmarks(names, spread * rng.normal(size=(3000, 2)), loss=Huber(0.15))
    solution = run_tree(costs, uncertainty=True).solutions["a"]
    assert (solution.point.x / solution.standard_errors).std() == pytest.approx(1, abs=0.1)


def test_the_example_in_the_manual():
    exec(blocks("uncertainty.md", "python")[0], names := {})
    fit = sm.OLS([0.1, 0.9, 2.1, 2.9, 4.0], sm.add_constant(np.arange(5), prepend=False)).fit()
    assert names["result"].standard_errors == pytest.approx(fit.bse)
    assert fit.bse == pytest.approx([0.0346, 0.0849], abs=1e-4)
