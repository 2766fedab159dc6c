# Person-years and events by age, year and group with survival::pyears.
# Usage: Rscript pyears.R RECORDS.csv TABLE.csv GROUP FIRST_YEAR END_YEAR.
suppressPackageStartupMessages({library(data.table); library(survival)})
given <- commandArgs(trailingOnly = TRUE)
setDTthreads(0)
records <- fread(given[1], select = c("birth", "entry", "exit", "status", given[3]))

ages <- 0:120
years <- as.integer(given[4]):as.integer(given[5])
entry <- as.numeric(records$entry)
age <- tcut(entry - as.numeric(records$birth), ages * 365.25, labels = head(ages, -1))
year <- tcut(entry, as.numeric(as.Date(paste0(years, "-01-01"))), labels = head(years, -1))
spell <- Surv(as.numeric(records$exit) - entry, records$status != "A")
result <- suppressWarnings(pyears(spell ~ age + year + records[[given[3]]], scale = 365.25))

cells <- expand.grid(dimnames(result$pyears))
names(cells) <- c("age", "calendar", "group")
fwrite(cbind(cells, exposure = c(result$pyears), events = c(result$event)), given[2])
