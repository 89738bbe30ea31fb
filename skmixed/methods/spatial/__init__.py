"""The spatial GLMM (Hosseini and Karimi): a response over a Matérn field.

The model   `sites` from coordinates, the field's `covariance`, and its `simulation`; the
            family's `dispersion`; the `effects` of groups and smooths.
A fit       `posing` reads the design, `fitting` puts a `problem` to one of the `algorithms`, for
            one `smoothness` or several, `checking` looks at the outcome, and `fit` assembles
            the `Fit`. Start reading at `fitting`.
algorithms/ One a file. Each climbs a likelihood of one of the next two folders.
pairwise/   The likelihood of pairs of sites (APEM, QPEM), and its standard errors.
full/       The likelihood of all sites (AEMG, MCEMG, Laplace, the default), and its errors.
prediction/ Kriging from the fitted field. Its records are what a saved model holds.
"""
