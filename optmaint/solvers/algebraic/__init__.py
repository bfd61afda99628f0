"""Problems as Pyomo models. Pyomo itself is imported only when one is solved."""
