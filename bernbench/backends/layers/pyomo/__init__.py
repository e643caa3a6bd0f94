"""The Pyomo layer: the model, our bridge from it, and Pyomo's own HiGHS and MOSEK interfaces."""
