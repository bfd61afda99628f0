"""Simulation optimization, by two methods.

- For few designs, `surrogate` fits a Gaussian-process `metamodel` to each.
- For many decisions, `multistart` leads a few runs of `trust_region`. Each step of one minimises a `response_surface`,
  which is a `mixed_model` for each goal. `rare_limits` takes over where a limit shows no slope.

`selection` picks among a few finalists, and `final_measurement` evaluates the answer.
"""
