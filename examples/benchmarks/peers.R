# Runs the task that peers.py left in the working folder.
task <- jsonlite::fromJSON("task.json")

megabytes <- function(field) {
  line <- grep(field, readLines("/proc/self/status"), value = TRUE)
  as.numeric(gsub("[^0-9]", "", line)) / 1024
}

measure <- function(work) {
  watch <- file.exists("/proc/self/clear_refs")
  if (watch) {
    invisible(gc())
    cat("5", file = "/proc/self/clear_refs")
    before <- megabytes("VmRSS")
  }
  cost <- list(seconds = system.time(value <- work())[["elapsed"]])
  if (watch) cost$memory <- megabytes("VmHWM") - before
  list(value = value, cost = cost)
}

if (task$tool == "jags") {
  suppressMessages(library(rjags))
  load.module("glm", quiet = TRUE)
  seeds <- lapply(1:4, function(seed) list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = seed))
  run <- measure(function() {
    model <- jags.model(textConnection(task$model), task$data, seeds, 4, n.adapt = 200, quiet = TRUE)
    update(model, 200, progress.bar = "none")
    coda.samples(model, task$monitor, task$draws, progress.bar = "none")
  })
  found <- list(draws = lapply(run$value, function(chain) unclass(chain)[, ]), names = varnames(run$value))
} else {
  suppressMessages(library(task$tool, character.only = TRUE))
  d <- read.csv("data.csv")
  work <- function() eval(parse(text = task$call))
  run <- measure(work)
  # A quick fit is timed again, now that R has loaded and compiled its code.
  if (run$cost$seconds < 1) run$cost$seconds <- system.time(for (i in 1:5) work())[["elapsed"]] / 5
  found <- list()
  if (task$tool %in% c("lme4", "glmmTMB")) {
    part <- if (task$tool == "glmmTMB") function(x) x$cond else identity
    found <- list(coef = I(unname(part(fixef(run$value)))), variance = part(VarCorr(run$value))[[1]][1, 1])
  }
  found$log_likelihood <- c(logLik(run$value))
}
jsonlite::write_json(c(run$cost, found), "result.json", auto_unbox = TRUE, digits = I(10))
