"""One option for each row under shared limits: the multiple-choice knapsack problem."""
