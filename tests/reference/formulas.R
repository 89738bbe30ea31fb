# Fits each model in a folder that regenerate.py wrote: by lmerTest if Gaussian, or else by glmmTMB.
suppressMessages({
  library(lmerTest)
  library(glmmTMB)
})
setwd(commandArgs(trailingOnly = TRUE)[1])
invisible(Sys.setlocale("LC_COLLATE", "C"))
families <- list(
  poisson = poisson(), binomial = binomial(), negative_binomial = nbinom2(), gamma = Gamma("log")
)

describe <- function(name, formula, family) {
  data <- read.csv(paste0(name, ".csv"))
  if (family != "gaussian") {
    fit <- glmmTMB(as.formula(formula), data, families[[family]])
    table <- coef(summary(fit))$cond
    return(list(log_likelihood = -fit$fit$objective, estimate = I(table[, 1]), std_error = I(table[, 2])))
  }
  control <- lmerControl(optimizer = "bobyqa")
  fit <- lmer(as.formula(formula), data, control = control)
  full <- lmer(as.formula(formula), data, REML = FALSE, control = control)
  table <- coef(summary(fit))
  tests <- anova(fit)
  list(
    log_likelihood = c(logLik(fit)), estimate = I(table[, 1]), std_error = I(table[, 2]),
    df = I(table[, 3]), full = c(logLik(full)), singular = isSingular(fit),
    F = I(tests$`F value`), den_df = I(tests$DenDF)
  )
}

models <- read.csv("models.csv")
found <- Map(describe, models$name, models$formula, models$family)
cat(jsonlite::toJSON(found, auto_unbox = TRUE, digits = I(8)))
