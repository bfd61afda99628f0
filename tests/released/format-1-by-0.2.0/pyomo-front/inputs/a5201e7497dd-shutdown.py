"""Which jobs to do in a shutdown, as a Pyomo model. The figures are made up."""

import pyomo.environ as pyo

# For each job: its price, its hours of work, and the expected loss if it waits for the next shutdown.
JOBS = {
    "reline_furnace": (90, 120, 160),
    "retube_cooler": (45, 70, 95),
    "rewind_motor": (20, 30, 52),
    "change_bearings": (8, 16, 30),
    "replace_valves": (25, 40, 38),
    "clean_boiler": (12, 50, 27),
    "inspect_tank": (15, 24, 20),
}


def build(hours=240):
    model = pyo.ConcreteModel()
    model.do = pyo.Var(list(JOBS), domain=pyo.Binary)
    model.spending = pyo.Expression(expr=sum(price * model.do[job] for job, (price, _, _) in JOBS.items()))
    model.risk = pyo.Expression(expr=sum(loss * (1 - model.do[job]) for job, (_, _, loss) in JOBS.items()))
    model.total = pyo.Objective(expr=model.spending + model.risk)
    model.in_time = pyo.Constraint(expr=sum(work * model.do[job] for job, (_, work, _) in JOBS.items()) <= hours)
    # The boiler must be clean before its valves are changed.
    model.order = pyo.Constraint(expr=model.do["replace_valves"] <= model.do["clean_boiler"])
    return model
