"""The spatial GLMM (Hosseini and Karimi): counts or prevalence over a Matérn field.

The model   `sites` from coordinates, the field's `covariance`, and its `simulation`.
A fit       `fitting` poses a `problem` to one of the `algorithms`, `checking` looks at the
            outcome, and `fit` assembles the `Fit`. Start reading at `fitting`.
algorithms/ One a file. Each climbs a likelihood of one of the next two folders.
pairwise/   The likelihood of pairs of sites (APEM, QPEM), and its standard errors.
full/       The likelihood of all sites (AEMG, MCEMG, Laplace, the default), and its errors.
prediction/ Kriging from the fitted field. Its records are what a saved model holds.
"""
