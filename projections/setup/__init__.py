"""From a study and its stored OMs to the loop's arrays and a procedure's view of the data."""
