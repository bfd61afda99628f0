"""What can be decided: variables, one decision's terms, and the space of whole policies."""
