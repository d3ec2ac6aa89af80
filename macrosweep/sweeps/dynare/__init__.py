"""Read a Dynare `.mod` file as an `EquationModel`. Nothing in it is executed, and Dynare is not needed."""
