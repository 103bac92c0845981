# The threshold of the NHS knees by a longitudinal factor model, which is the field's reference.
# Usage: Rscript knee_factor_model.R "Knee Replacement Provider 1819.csv.zip" > knee_factor_model.csv
library(lavaan)

zip <- commandArgs(trailingOnly = TRUE)[1]
raw <- read.csv(unz(zip, unzip(zip, list = TRUE)$Name[1]), check.names = FALSE)
items_at <- function(when) {
  ends <- match(paste("Knee Replacement", when, "Q", c("Pain", "Stairs")), names(raw))
  raw[ends[1]:ends[2]]
}
a <- paste0("a", 1:12)  # the items before
b <- paste0("b", 1:12)  # and after
knees <- setNames(cbind(items_at("Pre-Op"), items_at("Post-Op"), raw["Post-Op Q Sucess"]), c(a, b, "rating"))
knees <- knees[rowSums(is.na(knees) | knees == 9) == 0, ]
knees <- knees[seq(1, nrow(knees), by = 20), ]

# Each item keeps its loading and thresholds at both visits, and its two errors may correlate.
# After surgery nobody gives one item its worst answer, so that item has a step fewer there.
steps <- function(items) sapply(1:12, function(j) {
  k <- sort(unique(knees[[items[j]]]))[-1]
  paste0("t", j, "_", k, "*t", seq_along(k), collapse = " + ")
})
model <- c(
  paste("before =~ NA*a1 +", paste0("l", 1:12, "*", a, collapse = " + "), "+ improved"),
  paste("after =~ NA*b1 +", paste0("l", 1:12, "*", b, collapse = " + "), "+ improved"),
  paste(a, "|", steps(a)), paste(b, "|", steps(b)), paste(a, "~~", b),
  "before ~~ 1*before", "after ~~ NA*after", "before ~ 0*1", "after ~ NA*1"
)

threshold <- function(answers) {
  knees$improved <- as.integer(knees$rating %in% answers)
  fit <- cfa(model, knees, ordered = c(a, b, "improved"), parameterization = "theta", se = "none", test = "none")
  stopifnot(lavInspect(fit, "converged"))
  found <- lavInspect(fit, "est")
  expected <- function(health) {
    sum(pnorm(rep(found$lambda[a, "before"], each = 4) * health - found$tau[paste0(rep(a, each = 4), "|t", 1:4), 1]))
  }
  # At the mean baseline, the change in health at which either answer is as likely.
  change <- found$tau["improved|t1", 1] / found$lambda["improved", "after"]
  data.frame(improved = paste(answers, collapse = " "), patients = nrow(knees), share = round(mean(knees$improved), 3),
             threshold = round(expected(change) - expected(0), 2), lavaan = as.character(packageVersion("lavaan")))
}
write.csv(rbind(threshold(1), threshold(1:2)), stdout(), row.names = FALSE)
