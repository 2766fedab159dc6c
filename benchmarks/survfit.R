# Cumulative incidence by cause, years since the blood sample, from survival::survfit.
# Usage: Rscript survfit.R LIVES.csv RESULT.csv. Prints the version of survival.
suppressMessages(library(survival))
files <- commandArgs(trailingOnly = TRUE)
lives <- read.csv(files[1])
state <- relevel(factor(lives$status), "alive")
fit <- survfit(Surv(lives$followup, state) ~ 1, conf.type = "log-log")
at <- summary(fit, times = 1:13)
write.csv(
  data.frame(
    years = at$time, cause = rep(fit$states, each = length(at$time)),
    incidence = c(at$pstate), lower = c(at$lower), upper = c(at$upper)
  ),
  files[2],
  row.names = FALSE
)
cat(as.character(packageVersion("survival")))
