# spatstat.linnet's estimates on a network, for benchmarks/streets/peers.py.
#
#   Rscript spatstat.R FOLDER heat|search FINEST SIGMA...
#
# FOLDER has vertices.csv, edges.csv, events.csv and places.csv, in metres. The intensity at each of
# the places, with a column for each bandwidth, goes to values.csv. "search" chooses the bandwidth
# between two, as a user would, and prints the seconds that this and the estimate took.
suppressMessages(library(spatstat.linnet))

arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
method <- arguments[2]
finest <- as.numeric(arguments[3])
sigmas <- as.numeric(arguments[-(1:3)])

vertices <- read.csv("vertices.csv")
frame <- owin(range(vertices$x) + c(-100, 100), range(vertices$y) + c(-100, 100))
network <- linnet(
  ppp(vertices$x, vertices$y, frame, check = FALSE),
  edges = as.matrix(read.csv("edges.csv")), sparse = TRUE, warn = FALSE
)
events <- lpp(read.csv("events.csv"), network)  # rows of x, y, seg and tp
places <- read.csv("places.csv")

# The time goes with the bandwidth squared over the step cubed, so a wide kernel has a longer step.
heat <- function(sigma) {
  step <- max(finest, sigma / 25)
  estimate <- densityHeat(events, sigma, eps = step, finespacing = FALSE, fun = TRUE)
  estimate(places$x, places$y, places$seg, places$tp)
}

# The search is the default one, in the plane, with half its bandwidths and pixels of the narrowest.
if (method == "search") {
  cat(system.time({
    sigma <- bw.lppl(events, srange = sigmas, ns = 8, eps = sigmas[1])
    values <- heat(as.numeric(sigma))
  })[["elapsed"]])
} else {
  values <- sapply(sigmas, heat)
}
write.csv(values, "values.csv", row.names = FALSE)
