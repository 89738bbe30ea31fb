# Fits one model of the catalog by maximum likelihood, and by REML if it is Gaussian.
suppressMessages(library(lme4))
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[1])
model <- as.formula(arguments[2])
family <- arguments[3]

describe <- function(fit) {
  list(
    coef = I(unname(fixef(fit))),
    std_error = I(unname(sqrt(diag(as.matrix(vcov(fit)))))),
    group_covariance = I(as.vector(VarCorr(fit)[[1]])),
    residual_variance = sigma(fit)^2,
    aic = AIC(fit)
  )
}

if (family == "gaussian") {
  control <- lmerControl(optimizer = "bobyqa")
  result <- describe(lmer(model, data, REML = FALSE, control = control))
  result$reml <- describe(lmer(model, data, control = control))
} else {
  control <- glmerControl(optimizer = "bobyqa")
  fit <- glmer(model, data, family = family, nAGQ = as.integer(arguments[4]), control = control)
  result <- describe(fit)
  # With quadrature, lme4's log-likelihood is relative to that of the saturated model.
  y <- getME(fit, "y")
  trials <- weights(fit)
  saturated <- if (family == "poisson") dpois(y, y, TRUE) else dbinom(round(y * trials), trials, y, TRUE)
  result$aic <- result$aic - 2 * sum(saturated)
}
cat(jsonlite::toJSON(result, auto_unbox = TRUE, digits = I(10)))
