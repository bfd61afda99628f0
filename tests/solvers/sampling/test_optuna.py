import optuna
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage

import optmaint as om
from tests.known import AGE_STUDY


@pytest.mark.parametrize("solver", ["optuna-tpe", "optuna-cmaes", "random"])
def test_no_exact_point_is_paid_for_twice(solver):
    calls = []
    model = om.FunctionModel(
        lambda a, b: calls.append((a, b)) or abs(a - 3) + abs(b - 2), {"a": range(8), "b": range(8)}
    )
    assert om.solve(model, solver=solver, budget=40).evaluations == 40
    assert len(set(calls[:-1])) == 40


def test_the_journal_opens_in_optuna(cli, write, tmp_path):
    study = write(
        AGE_STUDY + '[solver]\nname = "optuna-tpe"\nbudget = 25\n[constraints]\nfailure_frequency = { max = 1e-4 }'
    )
    (solution,) = cli("run", study, "--json", "--out", "out").json["solutions"]
    (journal,) = (tmp_path / "out/optuna").iterdir()
    loaded = optuna.load_study(study_name="optmaint", storage=JournalStorage(JournalFileBackend(str(journal))))
    assert len(loaded.trials) >= 25
    assert loaded.best_value == solution["metrics"]["cost_rate"]


@pytest.mark.parametrize("solver", ["optuna-tpe", "optuna-cmaes", "optuna-nsga2", "random"])
def test_the_journal_holds_the_constraints_where_the_dashboard_reads_them(cli, write, tmp_path, solver):
    study = AGE_STUDY + f'[solver]\nname = "{solver}"\nbudget = 25\n[constraints]\nfailure_frequency = {{ max = 1e-4 }}'
    assert "Warning" not in cli("run", write(study), "--out", "out").err
    (journal,) = (tmp_path / "out/optuna").iterdir()
    loaded = optuna.load_study(study_name="optmaint", storage=JournalStorage(JournalFileBackend(str(journal))))
    model = om.AgeReplacement(om.Weibull(4, 300), 500, 30)
    for trial in loaded.trials:
        frequency = model.metrics({"age": float(trial.user_attrs["decisions"]["age"])})["failure_frequency"]
        (excess,) = trial.system_attrs["constraints"]
        assert (excess > 0) == (frequency > 1e-4)
