# emmeans' and performance's results for the models of margins.py, which runs this.
# Needs lmerTest, glmmTMB, ordinal, emmeans, performance and jsonlite.
suppressMessages({
  library(lmerTest)
  library(glmmTMB)
  library(emmeans)
  library(splines)
})
emm_options(lmer.df = "satterthwaite", lmerTest.limit = 1e5)
folder <- commandArgs(TRUE)[1]
models <- read.csv(file.path(folder, "models.csv"), colClasses = "character")
families <- list(
  binomial = binomial, poisson = poisson, negative_binomial = nbinom2, beta = beta_family,
  gamma = function(link = "log") Gamma(link), tweedie = tweedie
)
side <- function(terms, default) as.formula(paste("~", if (nzchar(terms)) terms else default))

# The first 30 rows of: estimate, error, degrees of freedom, bounds, and for contrasts the p-value.
numbers <- function(grid, tested = FALSE, ...) {
  table <- do.call(summary, list(grid, infer = c(TRUE, tested), ...))
  class(table) <- "data.frame"
  columns <- c(match("SE", names(table)) + -1:3, if (tested) ncol(table))
  unname(as.matrix(head(table[columns], 30)))
}

describe <- function(place) suppressMessages(suppressWarnings({
  own <- models[place, ]
  rows <<- read.csv(file.path(folder, paste0(place, ".csv")), na.strings = "", stringsAsFactors = TRUE)
  formula <- as.formula(own$formula, env = globalenv())
  gaussian <- own$family == "gaussian"
  ordinal <- own$family == "ordinal"
  link <- as.list(own$link[nzchar(own$link)])
  model <- if (gaussian) {
    eval(bquote(lmer(.(formula), rows, control = lmerControl(optimizer = "bobyqa"))))
  } else if (ordinal) {
    rows[[all.vars(formula)[1]]] <<- ordered(rows[[all.vars(formula)[1]]])
    eval(bquote(ordinal::clmm(.(formula), rows, link = .(c(link, "logit")[[1]]))))
  } else {
    chosen <<- do.call(families[[own$family]], link)
    eval(bquote(glmmTMB(
      .(formula), rows, family = chosen, ziformula = .(side(own$zero_formula, 0)),
      dispformula = .(side(own$dispersion_formula, 1))
    )))
  }
  # glmmTMB's degrees of freedom are the rows less the parameters. Ours are glmer's: infinite.
  options <- list(model, strsplit(own$term, " ")[[1]], by = if (nzchar(own$by)) own$by, data = rows)
  if (!gaussian) options$df <- Inf
  means <- do.call(emmeans, options)
  found <- list(means = numbers(means), pairs = numbers(pairs(means), TRUE))
  found$versus_first <- numbers(contrast(means, "trt.vs.ctrl1"), TRUE, adjust = "holm")
  # emmeans averages expected classes on their own scale, so those are compared in single cells.
  if (ordinal && nzchar(own$by)) {
    classes <- do.call(emmeans, c(options, mode = "mean.class"))
    found$rates <- numbers(classes)
    found$rate_pairs <- numbers(pairs(classes), TRUE)
  } else if (nzchar(own$zero_formula)) { # emmeans has no rate with the zeros in it
    cells <- cbind(means@grid, lapply(model$modelInfo$reTrms$cond$flist, function(group) NA))
    rates <- predict(model, cells, type = "response", re.form = NA, se.fit = TRUE)
    found$rates <- unname(cbind(rates$fit, rates$se.fit))
  } else if (!gaussian && !ordinal) {
    found$rates <- numbers(means, type = "response")
    found$rate_pairs <- numbers(pairs(if (length(link)) regrid(means) else means), TRUE, type = "response")
  }
  if (nzchar(own$slope)) {
    step <- 1e-7 * diff(range(rows[[own$slope]]))
    slopes <- do.call(emtrends, c(options, var = own$slope, delta.var = step))
    found$slopes <- numbers(slopes)
    found$slope_pairs <- numbers(pairs(slopes), TRUE)
  }
  if (nzchar(own$zero_formula) || nzchar(own$dispersion_formula)) return(found)
  r2 <- performance::r2_nakagawa(model, tolerance = 0)
  icc <- performance::icc(model, tolerance = 0)
  found$explained <- unname(c(r2$R2_marginal, r2$R2_conditional, icc$ICC_adjusted))
  found
}))

cat(jsonlite::toJSON(lapply(seq_len(nrow(models)), describe), digits = I(6)))
