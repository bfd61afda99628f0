"""Items that share calendars: facility location, and integer multiples of a base interval.

`planner` leads. `candidates` lists the ways to serve each item that are worth offering, with help from `multiples`
where there is one calendar, and `milp` picks among them. `sites` has the costs and the first grid.
"""
