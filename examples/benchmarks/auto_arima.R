# Each line in is a period, a horizon and a series. Each line out is the CPU time, and
# then the forecasts at each of LEVELS in public_sets.py.
suppressMessages(library(forecast))
input <- file("stdin", "r")
while (length(line <- readLines(input, 1))) {
  given <- scan(text = line, quiet = TRUE)
  start <- proc.time()
  model <- suppressWarnings(auto.arima(ts(given[-(1:2)], frequency = given[1])))
  found <- forecast(model, given[2], level = c(20, 40, 60, 80, 95))
  seconds <- sum((proc.time() - start)[1:2])
  values <- c(seconds, found$lower[, 5:1], found$mean, found$upper)
  cat(format(values, digits = 12), "\n")
  flush(stdout())
}
