# Fits Lee-Carter to a CSV of cells three times. Prints the version, then for each fit its
# elapsed seconds, its CPU seconds and its deviance.
suppressMessages(library(gnm))
cells <- read.csv(commandArgs(trailingOnly = TRUE)[1])
cells$age <- factor(cells$age)
cells$calendar <- factor(cells$calendar)
cat(format(packageVersion("gnm")), "\n")
for (seed in 1:3) {
  set.seed(seed)
  # Eliminating the levels by age is the quickest way that gnm has.
  took <- system.time(fit <- gnm(
    events ~ Mult(age, calendar), eliminate = age, offset = log(exposure),
    family = poisson, data = cells, verbose = FALSE
  ))
  if (isTRUE(fit$converged)) {
    cat(took[["elapsed"]], took[["user.self"]] + took[["sys.self"]], sprintf("%.6f", deviance(fit)), "\n")
  }
}
