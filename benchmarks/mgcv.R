# Smooths each group of a CSV of cells by mgcv, on so many cores: a Poisson P-spline with second
# differences, by REML. Writes the log rates, and prints the version and the seconds of the fits.
suppressMessages(library(mgcv))
arguments <- commandArgs(trailingOnly = TRUE)
cells <- read.csv(arguments[1])
smooth <- function(own) {
  fit <- gam(
    events ~ s(age, bs = "ps", k = 15), offset = log(exposure),
    family = poisson, data = own, method = "REML"
  )
  log(fitted(fit) / own$exposure)
}
took <- system.time(
  fits <- parallel::mclapply(split(cells, cells$group), smooth, mc.cores = as.integer(arguments[3]))
)
cells$log_rate <- unsplit(fits, cells$group)
write.csv(cells[c("age", "group", "log_rate")], arguments[2], row.names = FALSE)
cat(format(packageVersion("mgcv")), took[["elapsed"]], "\n")
