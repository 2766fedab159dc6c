# Expected deaths on several grids with survival::pyears, for compare_pyears.py.
# Usage: Rscript pyears_expected.R FOLDER. Reads what `decrement simulate` wrote there.
suppressPackageStartupMessages({library(data.table); library(survival)})
setwd(commandArgs(trailingOnly = TRUE)[1])
YEAR <- 365.25
records <- fread("policies.csv")[, `:=`(
  days = as.numeric(exit - entry), days_old = as.numeric(entry - birth),
  days_held = as.numeric(entry - issue), day = as.Date(entry),
  gender = ifelse(sex == "M", "male", "female"),
  at_issue = as.character(floor(as.numeric(issue - birth) / YEAR))
)]

# survexp.us moves to the next year's rates on the birthday. Type 3 does so on 1 January.
population <- survexp.us
attr(population, "type")[attr(population, "type") == 4] <- 3
# pyears carries the last year on without a word, where decrement wants every year.
rates <- CJ(age = 0:109, group = c("F", "M"), calendar = 2015:2024)
last <- max(as.integer(dimnames(population)$year))
cell <- rates[, cbind(age, ifelse(group == "M", "male", "female"), pmin(calendar, last))]
fwrite(rates[, rate := unclass(population)[cell] * YEAR], "population.csv")

# After two policy years, a life moves down the column of ultimate rates.
truth <- fread("true_deaths.csv", key = c("group", "issue_age", "policy_year"))
cells <- CJ(issue_age = 20:84, policy_year = 1:15, sex = c("F", "M"))
rows <- cells[, .(sex, issue_age + pmax(policy_year - 3L, 0L),
                  ifelse(policy_year > 2, "ultimate", policy_year))]
select <- tapply(truth[rows, rate] / YEAR, cells, sum)
attr(select, "type") <- c(1, 2, 1)
attr(select, "cutpoints") <- list(NULL, (seq_len(dim(select)[2]) - 1) * YEAR, NULL)
class(select) <- "ratetable"

by_years <- function(days, edges) tcut(days, edges * YEAR, labels = head(edges, -1))
by_dates <- function(years) {
  tcut(as.numeric(records$day), as.numeric(as.Date(paste0(years, "-01-01"))), head(years, -1))
}
grids <- list(
  single = list(by_years(records$days_old, 0:120), by_dates(2015:2025)),
  wide = list(by_years(records$days_old, c(20, 50, 70, 120)), by_dates(c(2015, 2020, 2025))),
  duration = list(by_years(records$days_held, 0:20), by_dates(c(2015, 2025)))
)
for (grid in names(grids)) {
  axis <- grids[[grid]][[1]]
  period <- grids[[grid]][[2]]
  model <- Surv(days, status == "D") ~ axis + period + sex
  results <- suppressWarnings(list(
    population = pyears(model, records, ratetable = population,
                        rmap = list(age = days_old, sex = gender, year = day)),
    select = pyears(model, records, ratetable = select,
                    rmap = list(issue_age = at_issue, policy_year = days_held, sex = sex))
  ))
  for (table in names(results)) {
    cells <- expand.grid(dimnames(results[[table]]$pyears))
    names(cells) <- c("age", "calendar", "group")
    cells$expected <- c(results[[table]]$expected)
    fwrite(cells, sprintf("pyears-%s-%s.csv", table, grid))
  }
}
cat(format(packageVersion("survival")))
