# Times a loop of glm.fit over the models written by lists.py. Prints the best N by BIC, and seconds.
# The designs are made beforehand, and R is told which models have an estimate.
setwd(commandArgs(trailingOnly = TRUE)[1])
counts <- scan("counts.txt", quiet = TRUE)
is_valid <- scan("valid.txt", quiet = TRUE) > 0
cells <- seq_along(counts)
designs <- lapply(strsplit(readLines("terms.txt"), " "), function(terms) {
  x <- 1 * outer(cells, as.integer(terms), function(cell, term) bitwAnd(cell, term) == term)
  unseen <- drop(counts %*% x) == 0
  kept <- rowSums(x[, unseen, drop = FALSE]) == 0
  list(x = x[kept, !unseen, drop = FALSE], y = counts[kept], k = ncol(x))
})
family <- poisson()
fit <- function(design) {
  found <- suppressWarnings(glm.fit(design$x, design$y, family = family))
  c(found$deviance + design$k * log(sum(counts)), found$coefficients[[1]])
}
seconds <- numeric(3)
for (i in seq_along(seconds)) {
  began <- Sys.time()
  fits <- vapply(designs, fit, numeric(2))[, is_valid, drop = FALSE]
  seconds[i] <- as.numeric(Sys.time() - began, units = "secs")
}
cat("\n", sprintf("%.12g", c(sum(counts) + exp(fits[2, which.min(fits[1, ])]), median(seconds))), "\n")
