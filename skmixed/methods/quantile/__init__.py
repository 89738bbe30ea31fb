"""Quantile regression with an elastic net on the effects (Aghamohammadi and Mohammadi).

A fit takes these steps:
1. `data` tames outliers, `smoothness` gives any smooths their penalty, and `priors` makes the
   `model`.
2. `working` gives the posterior under the working likelihood, by `gibbs` (with `elastic_net`) or by
   `variational/`. Koenker's point estimate is in `pinball`.
3. `calibration/` turns held-out residuals into the records that predict: `spread`, `centiles` and
   `predictive`.
4. With a time, `forecast/` takes over the predictions of known groups.
5. `fit` assembles the `Fit`.

`known_groups` and `lasso` update those records for `condition`.
`format_1` serves only models that were saved in that format.
"""
