# Person-years and events by age, year and sex with survival::pyears.
# Usage: Rscript pyears.R RECORDS.csv TABLE.csv. Prints the seconds that it took after reading.
suppressPackageStartupMessages({library(data.table); library(survival)})
files <- commandArgs(trailingOnly = TRUE)
setDTthreads(0)
records <- fread(files[1], select = c("birth", "entry", "exit", "status", "sex"))

started <- proc.time()[["elapsed"]]
ages <- 0:120
years <- 2015:2025
entry <- as.numeric(records$entry)
age <- tcut(entry - as.numeric(records$birth), ages * 365.25, labels = head(ages, -1))
year <- tcut(entry, as.numeric(as.Date(paste0(years, "-01-01"))), labels = head(years, -1))
spell <- Surv(as.numeric(records$exit) - entry, records$status != "A")
result <- suppressWarnings(pyears(spell ~ age + year + records$sex, scale = 365.25))
cat(proc.time()[["elapsed"]] - started, "\n")

cells <- expand.grid(dimnames(result$pyears))
names(cells) <- c("age", "calendar", "group")
fwrite(cbind(cells, exposure = c(result$pyears), events = c(result$event)), files[2])
