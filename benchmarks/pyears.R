# Person-years and events by age, year and group with survival::pyears.
# Usage: Rscript pyears.R RECORDS.csv TABLE.csv GROUP FIRST_YEAR END_YEAR.
# Prints the seconds that it took after reading.
suppressPackageStartupMessages({library(data.table); library(survival)})
given <- commandArgs(trailingOnly = TRUE)
setDTthreads(0)
records <- fread(given[1], select = c("birth", "entry", "exit", "status", given[3]))

started <- proc.time()[["elapsed"]]
ages <- 0:120
years <- as.integer(given[4]):as.integer(given[5])
entry <- as.numeric(records$entry)
age <- tcut(entry - as.numeric(records$birth), ages * 365.25, labels = head(ages, -1))
year <- tcut(entry, as.numeric(as.Date(paste0(years, "-01-01"))), labels = head(years, -1))
spell <- Surv(as.numeric(records$exit) - entry, records$status != "A")
result <- suppressWarnings(pyears(spell ~ age + year + records[[given[3]]], scale = 365.25))
cat(proc.time()[["elapsed"]] - started, "\n")

cells <- expand.grid(dimnames(result$pyears))
names(cells) <- c("age", "calendar", "group")
fwrite(cbind(cells, exposure = c(result$pyears), events = c(result$event)), given[2])
