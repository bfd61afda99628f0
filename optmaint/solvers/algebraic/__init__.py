"""Problems as Pyomo models. Every module here imports Pyomo, so it is imported only when needed."""
