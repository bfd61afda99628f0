"""Writes papers.md: each figure that the four papers print, beside ours from the tables in this folder."""

from pathlib import Path

import pandas as pd

import optmaint
from optmaint.problem.output.labels import measured

HERE = Path(__file__).parent
RULES = ("standard", "complete", "modified", "renewing")

# Dekker et al. Maintenance cost, threshold, kWh and total cost, in the order of RULES.
TABLE_5_1 = [
    (40681, None, 190355, 60668),
    (40190, None, 196574, 60830),
    (36848, 3.02, 194774, 57300),
    (38839, 2.64, 196287, 59449),
]
TABLE_5_2 = [
    *[
        (80506, None, 169344, 98287),
        (72018, None, 169344, 89799),
        (50067, 2.29, 169344, 67848),
        (55865, 2.34, 169344, 73646),
    ],
    *[
        (53076, None, 176380, 71596),
        (49503, None, 178010, 68194),
        (40928, 2.72, 177519, 59567),
        (43430, 2.66, 177793, 62098),
    ],
    *[
        (44510, None, 183354, 63762),
        (42877, None, 187153, 62528),
        (37971, 2.87, 185989, 57500),
        (40073, 2.65, 186893, 59697),
    ],
    *[
        (40681, None, 190355, 60668),
        (40190, None, 196574, 60830),
        (36848, 3.02, 194774, 57299),
        (38857, 2.68, 196189, 59457),
    ],
    *[
        (38660, None, 197005, 59345),
        (39067, None, 206152, 60173),
        (36534, 3.17, 203532, 57905),
        (38523, 2.64, 205842, 60136),
    ],
    *[
        (37834, None, 204915, 59350),
        (38739, None, 215876, 61406),
        (36643, 3.38, 212086, 58912),
        (38560, 2.79, 215579, 61196),
    ],
]
TABLE_5_3 = [(36166, None, None, 53947), (37348, None, None, 55129), (32596, 3.00, None, 50377)]
# Lamps a visit, visits a year, lamps a year, and cost a year.
TABLE_5_4 = [
    *[(4.0, 0.91, 3.64, 830), (15.0, 0.36, 5.40, 820), (7.9, 0.53, 4.19, 752), (12.0, 0.40, 4.80, 793)],
    *[(4.0, 0.83, 3.32, 738), (15.0, 0.33, 4.95, 762), (7.0, 0.53, 3.71, 665)],
]
# Yoo. N* or T*, and the cost.
YOO = [(3, 24.32), (4, 24.22), (4, 24.14), (5, 24.08), (1.02, 23.91), (1.09, 23.78), (1.14, 23.71), (1.17, 23.67)]


def rows(name):
    return (
        pd.read_csv(HERE / f"{name}.csv")
        .rename(columns=lambda key: key.removeprefix("decisions."))
        .T.groupby(level=0)
        .first()
        .T.to_dict("records")
    )


def table(header, body):
    lines = [header, ["---"] * len(header), *body]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def pair(printed, ours):
    return "" if printed is None else f"{printed:,} / {ours}"


def value(row, metric):
    error = row.get(f"{metric}_stderr")
    return measured(row[metric], error) if error else f"{row[metric]:,.0f}"


def dekker(name, printed):
    body = [
        [
            int(row["units"]),
            row["rule"],
            pair(cost, value(row, "maintenance_cost_rate")),
            f"{row['maintenance_cost_rate'] / cost - 1:+.2%}",
            pair(threshold, threshold and f"{row['threshold']:.2f}"),
            pair(energy, value(row, "energy_rate")),
            pair(total, value(row, "cost_rate")),
        ]
        for row, (cost, threshold, energy, total) in zip(rows(name), printed, strict=True)
    ]
    return table(["Lamps", "Rule", "Maintenance", "Difference", "Threshold", "kWh", "Total"], body)


def dekker_5_4():
    body = []
    for row, printed in zip(rows("dekker-5-4"), TABLE_5_4, strict=True):
        visits, lamps = row["visit_frequency"], row["replacement_frequency"]
        ours = (f"{lamps / visits:.1f}", f"{visits:.3f}", f"{lamps:.2f}", f"{row['maintenance_cost_rate']:.0f}")
        body.append([row["standby"], row["rule"], *map(pair, printed, ours)])
    return table(["Standby", "Rule", "Lamps a visit", "Visits a year", "Lamps a year", "Cost a year"], body)


def lamp_lives():
    ages, shares = [1, 2, 3, 4, 5], [0.05, 0.12, 0.26, 0.46, 1]
    smoothed = optmaint.fit({"age": ages, "cdf": shares}).lifetime
    lives = {
        "The raw table": optmaint.PiecewiseLinear(ages, shares),
        f"a = 0.046, as printed (least squares gives {smoothed.a:.5f})": optmaint.BoundedExponential(0.046, 5),
        "a = 0.049": optmaint.BoundedExponential(0.049, 5),
    }
    body = [["Printed costs", "40,190", "72,018"]]
    for name, life in lives.items():
        model = optmaint.MFailureReplacement(life, 12, 363, 131.5, systems=49)
        costs = (optmaint.solve(model, {"units": units, "rule": "complete"}).metrics["cost_rate"] for units in (15, 12))
        body.append([name, *(f"{cost:,.0f}" for cost in costs)])
    return table(["Complete rule", "15 lamps", "12 lamps"], body)


def jia():
    (one,), (group,), (apart, _, together, one_by_one) = rows("jia-1"), rows("jia-2"), rows("jia-3")
    body = [["1", "T*", pair(114.64, f"{one['age']:.2f}")], ["1", "C(T*)", pair(0.3479, f"{one['cost_rate']:.4f}")]]
    for name, age, cost in (("1", 114.64, 0.3497), ("2", 48.86, 1.2822), ("3", 65.87, 1.2191)):
        body.append(["2", f"Component {name}: T*", pair(age, f"{group[f'own_age.{name}']:.3f}")])
        body.append(["2", f"Component {name}: C(T*)", pair(cost, f"{group[f'own_cost_rate.{name}']:.4f}")])
    body.append(["Fig. 2", "Common interval, by eq. 4", pair(57, f"{group['interval']:.2f}")])
    body.append(["Fig. 2", "Its cost rate", pair(3.142, f"{group['summed_age_cost_rate']:.4f}")])
    for name, row, cost, stops in (("Individually", apart, 28361, 444.7), ("Together", together, 31456, 177.4)):
        body.append(["3", f"{name}: cost in 10,000 h", pair(cost, f"{1e4 * row['cost_rate']:,.0f}")])
        body.append(["3", f"{name}: stops", pair(stops, f"{1e4 * row['visit_frequency']:.1f}")])
    body.append(["Eq. 9", "Break-even set-up cost", pair(10.8, f"{together['break_even_setup_cost_summed']:.2f}")])
    true_costs = (f"{row['break_even_setup_cost']:.2f}" for row in (together, one_by_one))
    return table(["Table", "Figure", "Printed / ours"], body), *true_costs


def yoo():
    body = []
    for row, (decision, cost) in zip(rows("yoo-1"), YOO, strict=True):
        ours = int(row["uses"]) if row["policy"] == "uses" else f"{row['interval']:.3f}"
        rate, policy = 1 / row["model.use_duration.mean"], "N" if row["policy"] == "uses" else "T"
        body.append([policy, f"{rate:.1f}", pair(decision, ours), pair(cost, f"{row['cost_rate']:.3f}")])
    anytime = optmaint.solve(optmaint.BlockReplacement(optmaint.Gamma(2, 1), 50, 10)).metrics["cost_rate"]
    return table(["Policy", "λ", "N* or T*", "Cost rate"], body), anytime


def dohi():
    body = [
        [
            row["model.priority"].strip("[]").replace("'", ""),
            row["opportunity_age"],
            row["age"],
            f"{row['cost_rate']:.6f}",
        ]
        for row in rows("dohi")
    ]
    return table(["Priority, highest first", "S*", "T*", "Cost rate"], body)


def page():
    (jia_table, renew_all, replace_one), (yoo_table, anytime) = jia(), yoo()
    return f"""# The papers' figures beside ours

A cell reads *printed / ours*, and ± is one standard error. The studies are in `studies/papers/`.

## Dekker et al., light standards

**The tables fit a ≈ 0.049, not the printed 0.046.** The complete rule has an exact cost, which shows it. So 0.049 is an
inferred value, and all our figures use it.

{lamp_lives()}

Table 5.1, hot standby:

{dekker("dekker-5-1", TABLE_5_1)}

Table 5.2, hot standby:

{dekker("dekker-5-2", TABLE_5_2)}

Table 5.3, cold standby:

{dekker("dekker-5-3", TABLE_5_3)}

Table 5.4, for one standard at the printed thresholds:

{dekker_5_4()}

- Differences of about 0.1% are the size of the paper's own simulation noise, and of the doubt in a.
- The cost is flat near the best threshold, and the paper searched on single runs of 24,000 years, so its thresholds
  carry that noise. The energy follows the threshold.
- Its renewing rule with 12 lamps is 0.6% below our exact cost, and we have not found why.
- Eq. 4.19 lacks the term t_c·(1 − G_m(t_c)), which 4.8 and 4.10 inherit, and 4.12 and 4.13 swap the weights G and
  1 − G. We derive these afresh.
- The total for 16 lamps under the complete rule, 60,173, is a misprint for 60,713.
- Table 5.4's frequencies disagree by up to 3% with its own costs, which ours match.
- Section 2 swaps the names c₀ and c₁. Eq. 3.9 needs hazard rates where it has densities.

## Jia et al., age replacement and grouping

{jia_table}

- Table 1's 0.3479 is a misprint: the paper's text and Table 2 have 0.3497. Its 65.87 is off by one in the last digit.
- Table 3 comes from a simulation of 10,000 h, and ours are long-run rates. Its group is that of `renew-all`.
- Eq. 4 is no policy that can be run, since ages part after a failure. With the policy's true cost the break-even set-up
  cost is {renew_all} under `renew-all`, and {replace_one} under `replace-one`.

## Yoo, block replacement between uses

{yoo_table}

The T-policy rows contradict the paper's eq. 14 and 15, which are right. Two printed costs lie below {anytime:.3f}, the
optimum when the block can be replaced at any time, which neither policy can beat.

## Dohi et al., opportunistic replacement

The paper prints no figures. These are for a Weibull(2.5, 15) life, p = 0.1, and costs of 5, 1 and 0.8.

{dohi()}
"""
