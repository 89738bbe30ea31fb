# Rewrites anova.json: `Rscript anova.R`, from this folder. Needs lmerTest, emmeans and jsonlite.
# For each formula: lmerTest's type III table, the same with every factor's levels reversed, and
# emmeans' joint tests with the numbers at zero.
suppressMessages({
  library(lmerTest)
  library(emmeans)
  library(splines)
})
emm_options(lmer.df = "asymptotic", msg.nesting = FALSE)
set.seed(1)
n <- 150
draw <- function(labels) sample(labels, n, TRUE, seq_along(labels) + 2)
rows <- data.frame(
  a = draw(c("a", "b", "c")), b = draw(c("X", "Y", "Z")), c = draw(c("p", "q")), g = draw(1:12),
  x = round(rnorm(n, 1), 2), z = round(runif(n), 2)
)
rows$y <- with(rows, round(rnorm(12)[g] + (a == "b") * (x + (b == "Y")) / 2 + rnorm(n), 2))

complete <- c(
  "a * b", "a * b * c", "(a + b + c)^2", "a * x", "a * b * x", "a * x * z", "a * b + c * x",
  "b / a", "b / a / c", "(a + b) / c", "c / (a * b)", "a / x", "a / (x + z)", "a * b / x",
  "x + a:x", "x + a:x + b:x", "x + a:b:x", "a + x + a:b:x", "a:x", "a:x + b:x", "x:z + a",
  "a:b", "a:b + x", "c + a:b", "a:b + a:c", "a + a:b:c", "a + b + a:b:c",
  "0 + a", "0 + x", "0 + a + x", "0 + x + a", "0 + a + b", "0 + a * b", "0 + a:b", "0 + a * x",
  "0 + a / x", "0 + a:x", "0 + b / a", "0 + a + b:x",
  "a + poly(x, 2)", "a * poly(x, 2)", "a / poly(x, 2)", "a * ns(x, 2)"
)
empty <- c("a + b", "a * b", "a * b + x", "b / a", "a:b", "0 + a:b", "a * b * c", "a * b * x")

fit <- function(fixed, data) lmer(as.formula(paste("y ~", fixed, "+ (1 | g)")), data)
describe <- function(fixed, data) suppressMessages(suppressWarnings({
  model <- fit(fixed, data)
  tests <- anova(model)
  at_zero <- list(x = c(-1, 1), z = c(-1, 1))
  joint <- tryCatch(
    joint_tests(ref_grid(model, at = at_zero, data = data)), error = function(e) NULL
  )
  for (name in c("a", "b", "c")) data[[name]] <- factor(data[[name]], rev(sort(unique(data[[name]]))))
  list(
    num_df = I(tests$NumDF), den_df = I(tests$DenDF), F = I(tests$`F value`),
    reversed_F = I(anova(fit(fixed, data))$`F value`),
    joint_F = as.list(setNames(joint$F.ratio, joint$`model term`))
  )
}))

json <- function(value) jsonlite::toJSON(value, auto_unbox = TRUE, digits = I(6), dataframe = "columns")
entries <- function(formulas, data) {
  found <- sapply(formulas, function(fixed) json(describe(fixed, data)))
  paste0('    "', formulas, '": ', found, collapse = ",\n")
}
cat(
  '{\n  "rows": ', json(rows), ',\n  "complete": {\n', entries(complete, rows),
  '\n  },\n  "empty": {\n', entries(empty, subset(rows, a != "a" | b != "X")), "\n  }\n}\n",
  sep = "", file = "anova.json"
)
