"""A known group's predictions, when its rows have times.

Start at `fitting`. `choice` fits the latent Gaussian model, with a process in time, to a `power` of
y. `backtest` forecasts each training row from earlier ones, and the centiles of those errors give
the distribution. `predictive` has the records.
"""
