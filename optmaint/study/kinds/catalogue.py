"""From a plan to its job. A new kind of study is one module and one line in `KINDS`, and a module in the report."""

from optmaint.errors import in_place
from optmaint.study.file.plan import Plan
from optmaint.study.kinds.fleet.fleet import Fleet
from optmaint.study.kinds.front.job import Front
from optmaint.study.kinds.job import Job
from optmaint.study.kinds.race.race import Race
from optmaint.study.kinds.single.single import Single
from optmaint.study.kinds.suite.suite import Suite

# The first that takes a study runs it.
KINDS: list[type[Job]] = [Suite, Fleet, Race, Front, Single]


def job_for(plan: Plan) -> Job:
    """Every case is checked here, before any work is done."""
    jobs = []
    for case in plan.cases:
        with in_place(case.name):
            jobs.append(next(job for kind in KINDS if (job := kind.of(case.plan))))
    whole = jobs[0].swept(plan, jobs) if plan.axes else jobs[0]
    whole.check_choices()
    return whole
