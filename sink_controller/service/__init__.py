"""The controller: it estimates nodes and links from the bridges' batches, extends the plans, and stores both."""
