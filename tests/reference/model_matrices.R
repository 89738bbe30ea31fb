# Describes R's model matrix for each formula in a folder that model_matrices.py wrote.
suppressMessages({
  library(splines)
  library(lme4)
})
setwd(commandArgs(trailingOnly = TRUE)[1])
invisible(Sys.setlocale("LC_COLLATE", "C"))

describe <- function(file, formula) {
  table <- read.csv(file, stringsAsFactors = TRUE)
  frame <- model.frame(as.formula(formula), table, drop.unused.levels = TRUE)
  columns <- model.matrix(terms(frame), frame)
  response <- model.response(frame)
  if (is.factor(response)) response <- response != levels(response)[1]
  probe <- sin(seq_len(nrow(frame)))
  list(
    names = I(colnames(columns)), columns = I(c(probe %*% columns)),
    response = sum(probe * as.matrix(response)[, 1])
  )
}

models <- read.csv("models.csv")
found <- Map(describe, models$file, models$formula)
cat(jsonlite::toJSON(setNames(found, models$formula), auto_unbox = TRUE, digits = I(12)))
